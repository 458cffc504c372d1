"""The package and its plugins work when installed, away from the checkout."""

import ast
import inspect
import json
import os
import runpy
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import lrframe

ROOT = Path(__file__).parents[1]
PLUGINS = sorted(path.parent for path in ROOT.glob("plugins/*/pyproject.toml"))
INSTALL = (sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--no-index", "--target")
SCRIPT = """
import numpy as np, lrframe as lr
print(lr.__file__, lr.fit(np.cos(0.2 * np.pi * np.arange(50)), 2).frequency.item().__round__(6))
"""
DISCOVER = """
import json, sys, warnings
from importlib import metadata
import lrframe as lr
warnings.filterwarnings("error", "The lrframe plugin")
names = lr.plugins().values.tolist()
files = {
    point.dist.name: [str(point.dist.locate_file("")), sys.modules[point.module].__file__]
    for point in metadata.entry_points(group="lrframe")
}
print(json.dumps({"lrframe": lr.__file__, "names": names, "files": files}))
"""


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def run_in(target, *arguments):
    return run(sys.executable, *arguments, cwd=target.parent, env={**os.environ, "PYTHONPATH": str(target)})


def copy_lrframe(copy):
    shutil.copytree(ROOT / "lrframe", copy / "lrframe", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    return copy


def assert_fits(target):
    assert run_in(target, "-c", SCRIPT).split() == [str(target / "lrframe" / "__init__.py"), "0.1"]
    assert (target / "lrframe" / "py.typed").exists()


@pytest.mark.slow
def test_a_copy_installed_from_git_runs_a_fit(tmp_path):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    copy = copy_lrframe(tmp_path / "copy")
    for command in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
        run("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", *command, cwd=copy)
    run(*INSTALL, tmp_path / "site", f"git+{copy.as_uri()}")
    assert_fits(tmp_path / "site")


@pytest.mark.slow
def test_the_wheels_install_together_and_the_plugins_are_found(tmp_path):
    target, wheels = tmp_path / "site", tmp_path / "wheels"
    for source in (copy_lrframe(tmp_path / "copy"), *PLUGINS):
        run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", wheels, source)
    run(*INSTALL, target, "--no-compile", *wheels.glob("*.whl"))
    assert_fits(target)

    found = json.loads(run_in(target, "-c", DISCOVER))
    assert PLUGINS and Path(found["lrframe"]).is_relative_to(target)
    for plugin in PLUGINS:
        project = tomllib.loads((plugin / "pyproject.toml").read_text(encoding="utf-8"))["project"]
        assert all(Path(file).is_relative_to(target) for file in found["files"][project["name"]])
        assert [project["name"], project["version"]] in [row[2:] for row in found["names"]]
    assert len({tuple(row[:2]) for row in found["names"]}) == len(found["names"]), "two plugins share a name"

    # The author's own route: the example's tests, away from its source.
    shutil.copytree(ROOT / "plugins" / "lrframe-example" / "tests", tmp_path / "tests")
    run_in(target, "-m", "pytest", "-q", "-p", "no:cacheprovider", "tests")


def test_the_lowest_pins_follow_the_declared_bounds_and_agree():
    pins = runpy.run_path(str(ROOT / "run.py"))["lowest_pins"]("plot,files,dask")
    names = [pin.partition("==")[0] for pin in pins]
    assert len(set(names)) == len(names), "lrframe and a plugin declare different bounds"
    assert {"zarr", "dask", "matplotlib", "segyio"} <= set(names)
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    assert {need.replace(">=", "==") for need in needs} <= set(pins)


def private_names(source):
    """The dotted names under lrframe that the source imports or reads, and that no ``__all__`` lists."""
    nodes, aliases, used = list(ast.walk(ast.parse(source))), {}, set()
    for node in nodes:
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            full = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
            used.add(full)
            bound = alias.asname or alias.name.partition(".")[0]
            aliases[bound] = bound if isinstance(node, ast.Import) and not alias.asname else full
    for node in nodes:
        if isinstance(node, ast.Attribute):
            head, _, rest = ast.unparse(node).partition(".")
            used.add(f"{aliases.get(head)}.{rest}")

    def is_public(owner, path):
        if not path or not inspect.ismodule(owner):
            return True
        return path[0] in getattr(owner, "__all__", ()) and is_public(getattr(owner, path[0]), path[1:])

    paths = [name.split(".") for name in used if all(map(str.isidentifier, name.split(".")))]
    return {".".join(path) for path in paths if path[0] == "lrframe" and not is_public(lrframe, path[1:])}


@pytest.mark.parametrize("plugin", PLUGINS, ids=lambda path: path.name)
def test_plugins_use_only_public_names(plugin):
    files = [file for folder in ("lrframe_*", "tests") for file in plugin.glob(f"{folder}/**/*.py")]
    assert files
    assert not {(file.name, name) for file in files for name in private_names(file.read_text(encoding="utf-8"))}


def test_private_names_would_be_noticed():
    source = (
        "import lrframe as lr\nfrom lrframe.support.linear import norm\nlr.structures.Hankel\nlr.structures._hankel"
    )
    assert private_names(source) == {"lrframe.support.linear.norm", "lrframe.structures._hankel"}
