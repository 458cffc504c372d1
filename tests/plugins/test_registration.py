"""Plugins registered at run time, faulty plugins, and the record of what a result used."""

import sys
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from types import ModuleType

import numpy as np
import pylops
import pytest
import xarray as xr

import lrframe as lr
from lrframe import registry
from lrframe.penalties import FixedRank
from lrframe.structures import Hankel

CELL = """
import lrframe as lr
from lrframe.structures import Hankel

@lr.hookimpl
def lrframe_structures():
    return {"short": lambda size: Hankel(size, ROWS)}

class Plugin:
    @lr.hookimpl
    def lrframe_structures(self):
        return lrframe_structures()
"""


def module(source=CELL, name="notebook", **values):
    made = ModuleType(name)
    vars(made).update({"lr": lr, "Hankel": Hankel, "ROWS": 3} | values)
    exec(source, vars(made))
    return made


def solve(structure="short"):
    return lr.solve(structure, "identity", "fixed_rank", np.ones(9), rank=1)


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


@pytest.fixture
def install(tmp_path, monkeypatch):
    packages = []

    def install(package, source):
        (tmp_path / f"{package}.py").write_text(source.replace("ROWS", "3"))
        (info := tmp_path / f"{package}-1.2.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.2\n")
        (info / "entry_points.txt").write_text(f"[lrframe]\n{package} = {package}\n")
        monkeypatch.syspath_prepend(tmp_path)
        packages.append(package)
        registry._entries.cache_clear()

    yield install
    registry._entries.cache_clear()
    for package in packages:
        sys.modules.pop(package, None)


@pytest.mark.parametrize(
    "form", [lambda m: m, lambda m: m.Plugin, lambda m: m.Plugin(), lambda m: m.lrframe_structures]
)
def test_running_a_cell_again_replaces_its_plugin(form):
    before = lr.plugins()
    for rows in (2, 4):
        lr.register(plugin := form(module(ROWS=rows)))
        assert solve().matrix.shape[0] == rows
    assert len(lr.plugins()) == len(before) + 1
    lr.unregister(plugin)
    assert lr.plugins().equals(before)
    with pytest.raises(ValueError, match="not a plugin that can be removed"):
        lr.unregister(plugin)


def test_a_clash_names_both_and_changes_nothing():
    lr.register(module(), "first")
    with pytest.raises(ValueError, match=r"first and second.*unregister\('first'\)"):
        lr.register(module(ROWS=2), "second")
    with pytest.raises(ValueError, match="lrframe and first"):
        lr.register(module(CELL.replace("short", "hankel")), "first")
    assert solve().matrix.shape[0] == 3 and solve("hankel").matrix.shape[0] == 5


def test_the_built_in_parts_stay():
    with pytest.raises(ValueError, match="cannot be replaced"):
        lr.register(module(), "lrframe")
    with pytest.raises(ValueError, match="can be removed"):
        lr.unregister("lrframe")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("@lr.hookimpl\ndef lrframe_penalty(): return {}", "Did you mean lrframe_penalties"),
        ("def lrframe_penalty(): return {}", "Did you mean lrframe_penalties.*also needs"),
        ("def lrfame_measurements(): return {}", "Did you mean lrframe_measurements"),
        ("@lr.hookimpl\ndef penalties(): return {}", "The hooks are"),
        ("def lrframe_penalties(): return {}", "not marked"),
        ("@lr.hookimpl\ndef lrframe_penalties(size): return {}", "takes no arguments"),
        ("@lr.hookimpl\ndef lrframe_penalties(): pass", "must return a dict"),
        ("@lr.hookimpl\ndef lrframe_penalties(): return [Hankel]", "must return a dict"),
        ("@lr.hookimpl\ndef lrframe_penalties(): return {Hankel: 'a'}", "strings"),
        ("@lr.hookimpl\ndef lrframe_measurements(): return {'a': Hankel(3)}", "Give the class"),
    ],
)
def test_one_faulty_hook_refuses_the_whole_plugin(source, message):
    before = lr.plugins()
    with pytest.raises((TypeError, ValueError), match=message):
        lr.register(module(CELL + source))
    assert lr.plugins().equals(before)


def test_helpers_and_hooks_of_later_versions_are_let_be():
    lr.register(module(CELL + "def lrframe_version(): pass\n@lr.hookimpl(optionalhook=True)\ndef lrframe_new(): pass"))
    assert solve().converged


@pytest.mark.parametrize(("plugin", "message"), [(Hankel, "no hooks"), (Hankel(3), "no hooks"), ("a", "Import it")])
def test_what_is_no_plugin_is_refused(plugin, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lr.register(plugin)


def test_faults_of_a_factory_are_explained():
    lr.register(module(CELL.replace("Hankel(size, ROWS)", "Hankel")))
    with pytest.raises(TypeError, match="'short', from notebook, returned"):
        solve()
    with pytest.raises(TypeError, match="offers only dimsd"):
        lr.approximate(np.eye(3), "short", rank=1)


def test_an_unknown_name_recalls_the_plugins_that_failed(install):
    install("lr_exits", "raise SystemExit('no licence')")
    with pytest.warns(UserWarning, match="lr_exits"):
        assert solve("hankel").converged
    with pytest.raises(ValueError, match=r"(?s)'hankel'.*lr_exits.*no licence"):
        solve()


@pytest.mark.filterwarnings("error:.*lr_busy")
def test_an_installed_plugin_can_be_removed_and_put_back(install):
    install("lr_busy", "import lrframe\nlrframe.plugins()\n" + CELL)
    assert solve().structure_version == "1.2"
    lr.register(sys.modules["lr_busy"])  # no clash with itself
    lr.unregister("lr_busy")
    assert "short" not in lr.plugins().name.values
    lr.register(sys.modules["lr_busy"])
    assert (solve().structure_provider, solve().structure_version) == ("lr_busy", "1.2")


def test_threads_lose_no_plugins_and_only_one_wins_a_name():
    def work(i):
        lr.register(module(CELL.replace("short", f"short_{i}")), f"own_{i}")
        assert lr.plugins().name.eq(f"short_{i}").sum() == 1
        lr.unregister(f"own_{i}")
        try:
            lr.register(module(), f"rival_{i}")
        except ValueError:
            return 0
        return 1

    before = len(lr.plugins())
    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(work, range(24))) == 1
    assert len(lr.plugins()) == before + 1


def used(result, kind):
    return tuple(result.attrs[kind + suffix] for suffix in ("", "_provider", "_version"))


def test_results_record_names_and_objects(tmp_path):
    ours = metadata.version("lrframe")
    lr.register(module(__version__="3.1"))
    result = lr.solve("short", pylops.Diagonal(np.ones(9)), FixedRank(1), np.ones(9))
    lr.save(result, tmp_path / "result.nc")
    result = lr.load(tmp_path / "result.nc")
    assert used(result, "structure") == ("short", "notebook", "3.1")
    assert used(result, "measurement") == ("Diagonal", "pylops", metadata.version("pylops"))
    assert used(result, "penalty") == ("FixedRank", "lrframe", ours)
    nearest = lr.approximate(np.ones((3, 3)), rank=1)
    assert used(nearest, "structure") == ("hankel", "lrframe", ours)
    own = module("class Own(Hankel): pass").Own(9)
    assert used(solve(own), "structure") == ("Own", "notebook", "unknown")
    assert result.lrframe_version == nearest.lrframe_version == lr.__version__ == ours
    assert lr.fit(np.ones(9), 1).lrframe_version == ours


def test_a_lazy_result_outlives_its_plugin():
    lr.register(module(), "mine")
    lazy = lr.solve("short", "identity", "fixed_rank", xr.DataArray(np.ones((2, 9))).chunk(), dim="dim_1", rank=1)
    lr.unregister("mine")
    np.testing.assert_allclose(lazy.fitted, 1, atol=1e-7)
    assert lazy.structure_provider == "mine"


@pytest.mark.parametrize("row", lr.plugins().query("provider == 'lrframe'").itertuples(), ids=lambda row: row.name)
def test_only_the_first_built_in_names_are_closed_to_plugins(row):
    first = {"hankel", "general_hankel", "multichannel", "index_pattern", "basis", "identity", "interpolation"}
    first |= {"restriction", "rank_envelope", "fixed_rank", "nuclear", "log_det"}
    hook = {"penalty": "lrframe_penalties"}.get(row.kind, f"lrframe_{row.kind}s")
    plugin = module(f"@lr.hookimpl\ndef {hook}():\n    return {{{row.name!r}: Hankel}}")
    if row.name in first or row.kind == "estimator":
        with pytest.raises(ValueError, match=row.name):
            lr.register(plugin, "mine")
        return
    lr.register(plugin, "mine")
    assert registry.lookup(row.kind, row.name).provider == "mine"
    assert np.allclose(
        lr.denoise(np.cos(np.arange(40)), window=9), np.cos(np.arange(40)), atol=1e-3
    )  # by its own parts
    lr.unregister("mine")
    assert registry.lookup(row.kind, row.name).provider == "lrframe"
