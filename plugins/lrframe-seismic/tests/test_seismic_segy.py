"""SEG-Y files, made and read back with segyio alone."""

import lrframe_seismic as seismic
import numpy as np
import pytest
import segyio
import xarray as xr
from segyio import TraceField as Field

LINES = ["INLINE_3D", "CROSSLINE_3D"]


def survey(path, skip=(), dead=(), code=1, endian="big", pages=0, encoding="cp037"):
    """A rotated grid of 6 by 5 traces, sorted by crossline, with something in every spare part of the headers."""
    cells = [(i, j) for j in range(5) for i in range(6) if (i, j) not in skip]
    spec = segyio.spec()
    spec.tracecount, spec.samples, spec.format = len(cells), 2.0 * np.arange(32), code
    spec.endian, spec.ext_headers = endian, pages
    with segyio.create(str(path), spec) as file:
        for k, (i, j) in enumerate(cells):
            file.header[k] = dict.fromkeys(segyio.tracefield.keys.values(), 7) | {
                Field.TRACE_SEQUENCE_FILE: k + 1,
                Field.TraceIdentificationCode: 2 if (i, j) in dead else 1,
                Field.INLINE_3D: 100 + 2 * i,
                Field.CROSSLINE_3D: 10 + j,
                Field.CDP_X: 5_000_000 + 40 * i - 30 * j,
                Field.CDP_Y: 60_000_000 + 30 * i + 40 * j,
                Field.DelayRecordingTime: 100,
                Field.ScalarTraceHeader: 0,
                Field.TRACE_SAMPLE_COUNT: 32,
                Field.TRACE_SAMPLE_INTERVAL: 2000,
            }
            trace = 1000 * np.exp(-(((np.arange(32) - 12 - 0.5 * i - 0.3 * j) / 3) ** 2)) * ((i, j) not in dead)
            file.trace[k] = trace.round(2).astype(file.dtype)
    with open(path, "r+b") as raw:
        raw.write("C 1 TEST SURVEY [é]".ljust(3200).encode(encoding))
        raw.seek(3400)
        raw.write(b"spare")
        raw.seek(3600)
        raw.write("MORE".ljust(3200).encode(encoding) * pages)
    return path


def contents(path):
    with segyio.open(path, ignore_geometry=True) as file:
        headers = {(h[Field.INLINE_3D], h[Field.CROSSLINE_3D]): bytes(h.buf) for h in file.header}
        fields = {(h[Field.INLINE_3D], h[Field.CROSSLINE_3D]): dict(h) for h in file.header}
        return headers, fields, file.trace.raw[:], file.samples


@pytest.mark.parametrize("dims", [None, LINES])
@pytest.mark.parametrize(
    "options",
    [{}, {"code": 5, "endian": "little"}, {"code": 3}, {"pages": 2}, {"encoding": "latin-1"}, {"skip": [(2, 2)]}],
)
def test_a_round_trip_changes_no_byte(tmp_path, dims, options):
    source = survey(tmp_path / "in.sgy", dead=[(1, 3)], **options)
    data = seismic.read_segy(source, dims=dims)
    np.testing.assert_allclose(data.time, 0.1 + 0.002 * np.arange(32))
    assert data.segy_text.startswith("C 1 TEST SURVEY [é]")
    seismic.write_segy(data, tmp_path / "out.sgy")
    assert (tmp_path / "out.sgy").read_bytes() == source.read_bytes()


def test_rebuilt_traces_get_headers_and_the_others_keep_theirs(tmp_path):
    source = survey(tmp_path / "in.sgy", skip=[(2, 2), (0, 0)], dead=[(4, 1)])
    seismic.write_segy(seismic.reconstruct(seismic.read_segy(source, dims=LINES)), tmp_path / "out.sgy")
    (before, *_), (after, fields, *_) = contents(source), contents(tmp_path / "out.sgy")
    truth = contents(survey(tmp_path / "whole.sgy"))[1]
    assert (tmp_path / "out.sgy").read_bytes()[:3600] == source.read_bytes()[:3600]
    assert [key for key in before if before[key] != after[key]] == [(108, 11)]
    assert sorted(h[Field.TRACE_SEQUENCE_FILE] for h in fields.values()) == list(range(1, 31))
    numbers = {Field.TRACE_SEQUENCE_FILE: 0, Field.TRACE_SEQUENCE_LINE: 0}
    assert all(fields[key] | numbers == truth[key] | numbers for key in truth)
    whole = segyio.tools.cube(str(tmp_path / "whole.sgy")).transpose(1, 0, 2)
    np.testing.assert_allclose(segyio.tools.cube(str(tmp_path / "out.sgy")), whole, atol=30)


def test_a_new_grid_and_new_times(tmp_path):
    data = seismic.read_segy(survey(tmp_path / "in.sgy", code=3)).isel(time=slice(4, None, 2))
    grid = {"CDP_X": 4_999_950 + 40 * np.arange(5), "CDP_Y": 60_000_050 + 40 * np.arange(6)}
    result = seismic.reconstruct(data, grid=grid)
    seismic.write_segy(result, tmp_path / "out.sgy")
    _, fields, traces, samples = contents(tmp_path / "out.sgy")
    np.testing.assert_allclose(samples, 108 + 4 * np.arange(14))
    np.testing.assert_array_equal(traces, result.values.reshape(14, -1).T.astype(np.float32))
    wanted = Field.CDP_X, Field.CDP_Y, Field.SourceGroupScalar, Field.TRACE_SAMPLE_COUNT, Field.TRACE_SEQUENCE_FILE
    assert [fields[2, 3][key] for key in wanted] == [4_999_990, 60_000_130, 7, 14, 9]


def test_a_failure_leaves_the_old_file_whole(tmp_path, monkeypatch):
    path = survey(tmp_path / "in.sgy")
    data, before = seismic.read_segy(path), path.read_bytes()

    def full(descriptor):
        raise OSError("no space left")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="no space"):
        seismic.write_segy(2 * data, path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_bad_files_and_data_are_explained(tmp_path):
    path = survey(tmp_path / "in.sgy")
    for dims, message in (("inline", "Choose from"), ("INLINE_3D", "repeat"), ([*LINES, "CDP_X", "CDP_Y"], "grid=")):
        with pytest.raises(ValueError, match=message):
            seismic.read_segy(path, dims=dims)
    for content, message in ((path.read_bytes()[:-5], "cut short"), (path.read_bytes()[:3600], "no traces")):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            seismic.read_segy(path)
    data = xr.DataArray(np.ones((4, 2)), [("time", 0.004 * np.arange(4)), ("offset", [10, 20])])
    for bad, message in (
        (data.drop_vars("time"), "coordinate in seconds"),
        (data.assign_coords(time=[0, 4, 8, 12]), "units='ms'"),
        (data.assign_coords(offset=[12.5, 25]), "offset holds whole numbers"),
        (data.where(data.time > 0), "NaN"),
    ):
        with pytest.raises(ValueError, match=message):
            seismic.write_segy(bad, path)


def test_fields_can_be_named_by_their_first_byte(tmp_path):
    source = survey(tmp_path / "in.sgy")
    xr.testing.assert_identical(seismic.read_segy(source, dims=[189, 193]), seismic.read_segy(source, dims=LINES))
    with pytest.raises(ValueError, match="within INLINE_3D"):
        seismic.read_segy(source, dims=190)


@pytest.mark.parametrize(("interval", "wide"), [(32767, False), (32768, True), (50000, True)])
def test_an_interval_that_would_read_as_negative_makes_revision_2(tmp_path, interval, wide):
    data = xr.DataArray(np.ones((5, 2)), {"time": 1e-6 * interval * np.arange(5)}, ("time", "trace"))
    seismic.write_segy(data, tmp_path / "a.sgy")
    assert ((tmp_path / "a.sgy").read_bytes()[3500] == 2) == wide
    np.testing.assert_allclose(seismic.read_segy(tmp_path / "a.sgy").time, data.time)


@pytest.mark.parametrize("flag", [0, 1])
def test_with_the_fixed_length_flag_the_binary_header_rules(tmp_path, flag):
    raw = bytearray(survey(tmp_path / "a.sgy").read_bytes())
    raw[3500:3504], raw[3716:3718] = (1, 0, 0, flag), (4000).to_bytes(2, "big")
    (tmp_path / "a.sgy").write_bytes(raw)
    if flag:
        np.testing.assert_allclose(np.diff(seismic.read_segy(tmp_path / "a.sgy").time), 0.002)
    else:
        with pytest.raises(ValueError, match="interval"):
            seismic.read_segy(tmp_path / "a.sgy")


def test_positions_and_grid_in_different_units_are_refused():
    data = xr.DataArray(np.ones((8, 5)), {"offset": ("trace", np.arange(5.0), {"units": "m"})}, ("time", "trace"))
    with pytest.raises(ValueError, match=r"'m'.*'km'"):
        seismic.reconstruct(data, grid={"offset": xr.DataArray(np.arange(5.0), attrs={"units": "km"})})
