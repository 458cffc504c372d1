"""Plugins found through real entry points."""

import numpy as np
import pytest

import lrframe as lr
from lrframe import registry

PLUGIN = """
import lrframe as lr
from lrframe.structures import Hankel

@lr.hookimpl
def {hook}():
    return {{"{name}": lambda size: Hankel(size, 3)}}
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    def install(package, source):
        (tmp_path / f"{package}.py").write_text(source)
        info = tmp_path / f"{package}-1.2.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.2\n")
        (info / "entry_points.txt").write_text(f"[lrframe]\n{package} = {package}\n")
        monkeypatch.syspath_prepend(tmp_path)
        registry._entries.cache_clear()

    yield install
    registry._entries.cache_clear()


def test_a_plugin_loads_beside_broken_ones(install):
    install("lr_broken", "raise ImportError('no such library')")
    install("lr_misspelt", PLUGIN.format(hook="lrframe_structure", name="lost"))
    install("lr_short", PLUGIN.format(hook="lrframe_structures", name="short"))
    with pytest.warns(UserWarning) as caught:
        table = lr.plugins()
    messages = " ".join(str(warning.message) for warning in caught)
    assert "lr_broken" in messages and "unknown hook 'lrframe_structure'" in messages
    assert ["structure", "short", "lr_short", "1.2"] in table.values.tolist()
    assert lr.solve("short", "identity", "fixed_rank", np.ones(9), rank=1).matrix.shape == (3, 7)


def test_a_clash_names_both_providers(install):
    install("lr_rival", PLUGIN.format(hook="lrframe_structures", name="hankel"))
    with pytest.raises(ValueError, match="lrframe and lr_rival"):
        lr.approximate(np.eye(3), rank=1)


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(ValueError, match=r"'hankle'.*'hankel'"):
        lr.approximate(np.eye(3), "hankle", rank=1)
