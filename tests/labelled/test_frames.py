"""DataFrames go in, and come out with their labels, types and other columns."""

import json

import numpy as np
import pandas as pd
import pytest

import lrframe as lr

T = np.arange(60.0)
A, B = np.sin(0.3 * T), 2 * np.cos(0.3 * T)


@pytest.fixture
def frame():
    data = pd.DataFrame({"a": A, "site": "x", "b": B.astype("f4")}, pd.date_range("2021", periods=60, tz="CET"))
    data.iloc[20, 0] = data.iloc[30, 2] = np.nan
    return data


@pytest.mark.parametrize("task", [lr.fill, lr.denoise])
def test_each_column_is_treated_as_it_would_be_alone(task, frame):
    before, result = frame.copy(), task(frame, window=8)
    for name in "ab":
        pd.testing.assert_series_equal(result[name], task(frame[name], window=8), atol=1e-5)
    pd.testing.assert_series_equal(result["site"], frame["site"])
    assert result.attrs["status"] == {"a": "ok", "b": "ok"} and json.dumps(result.attrs)
    assert len(pd.concat([result, result, task(frame[:40], window=8)])) == 160
    result.iloc[0] = [5.0, "y", 5.0]
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(("name", "shared"), [(None, "columns"), ("station", "columns"), ("station", "station")])
def test_shared_columns(frame, name, shared):
    frame = frame.rename_axis(columns=name)
    filled = lr.fill(frame, shared=shared)
    assert np.allclose(filled[["a", "b"]], np.c_[A, B], atol=1e-2) and isinstance(filled.attrs["fill_method"], str)
    result = lr.fit(frame, 2, shared=shared)
    assert result.frequency.dims == ("mode",) and np.allclose(result.amplitude.sel({name or "columns": "b"}), 2)


def test_types_are_kept():
    gappy = [None if k == 5 else 2 * k for k in range(60)]
    kinds = {kind: pd.array(gappy, kind) for kind in ("Int64", "Float32", "Float64")}
    others = {"id": 2**60 + np.arange(60), "flag": T > 5, "kind": pd.Categorical(gappy), "span": T.astype("m8[s]")}
    frame = pd.DataFrame({**kinds, **others, "object": pd.Series(["a", None] * 30, dtype=object)})
    filled = lr.fill(frame, method="linear")
    assert list(map(str, filled.dtypes[:3])) == ["Float64", "Float32", "Float64"]
    assert np.allclose(filled.iloc[5, :3].astype(float), 10)
    pd.testing.assert_frame_equal(filled.iloc[:, 3:], frame.iloc[:, 3:])


@pytest.mark.parametrize(
    "columns",
    [["a", "a"], [0, 1], [0, "b"], pd.MultiIndex.from_tuples([("u", 1), ("u", 2)]), pd.date_range("2020", periods=2)],
)
def test_any_column_labels(frame, columns):
    frame = frame[["a", "b"]].set_axis(columns, axis=1)
    filled = lr.fill(frame, window=8, weights=frame.notna())
    pd.testing.assert_index_equal(filled.columns, frame.columns)
    assert np.allclose(filled, np.c_[A, B], atol=1e-2) and json.dumps(filled.attrs)
    result = lr.fit(filled, 2)
    assert np.allclose(lr.summary(result).amplitude, [1, 2], atol=1e-2) and lr.predict(result).shape == (60, 2)


def test_positions_in_a_column_and_weights_by_label(frame):
    table = frame.reset_index(names="when").sample(frac=1, random_state=0)
    filled = lr.fill(table, x="when", window=8)
    assert np.allclose(filled.sort_index()["a"], A, atol=1e-2) and filled["when"].equals(table["when"])
    weights = pd.DataFrame({"b": 1 + T, "a": 1.0}, frame.index)[::-1]
    weight = lr.fit(frame, 2, weights=weights).weight
    assert weight[0, 0] == weight[-1, 0] and weight[0, 1] < weight[-1, 1]


def test_refusals_name_the_remedy(frame):
    with pytest.raises(TypeError, match="to_numeric"):
        lr.fill(frame[["site"]])
    with pytest.raises(TypeError, match="Unstack"):
        lr.fill(frame.set_index("site", append=True))
    with pytest.raises(TypeError, match="complex"):
        lr.fill(frame.assign(c=1j))
