"""The programs of each release give what they gave, and its files open whole."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import lrframe as lr
from lrframe import registry

from releases.recording import described, plain, programs

FOLDERS = sorted(path.parent for path in Path(__file__).parent.glob("*/programs.py"))


def recorded(file):
    entries = [(f, *entry) for f in FOLDERS for entry in json.loads((f / file).read_text(encoding="utf-8")).items()]
    return [pytest.param(*entry, id=f"{entry[0].name}-{entry[1]}") for entry in entries]


def assert_holds(found, expected, tolerance, where=""):
    """A later release may add entries to a mapping."""
    if isinstance(expected, dict):
        assert found.keys() >= expected.keys(), where
        for key in expected:
            assert_holds(found[key], expected[key], tolerance, f"{where}/{key}")
    elif np.asarray(expected).dtype.kind == "f":
        assert np.shape(found) == np.shape(expected), where
        np.testing.assert_allclose(found, expected, tolerance, tolerance, err_msg=where)
    else:
        assert found == expected, where


@pytest.mark.parametrize(("folder", "name", "expected"), recorded("values.json"))
def test_a_program_gives_what_it_gave(folder, name, expected, monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    assert_holds(plain(programs(folder)[0][name]()), expected, 1e-4)


@pytest.mark.parametrize(("folder", "name", "expected"), recorded("saved.json"))
def test_a_saved_result_opens_whole_and_still_works(folder, name, expected, tmp_path):
    path = folder / name
    if name.endswith(".zarr"):
        shutil.unpack_archive(f"{path}.zip", path := tmp_path / name)
    result = lr.load(path)
    assert_holds(described(result), expected, 0)
    if result.attrs.get("lrframe_kind") == "fit":
        band = lr.predict(result, band=0.9)
        assert np.nanmin(band.prediction_std) > 0 and len(lr.summary(result))
        if "measurement" not in result.attrs:
            np.testing.assert_allclose(band.prediction, result.fitted, atol=1e-9)
