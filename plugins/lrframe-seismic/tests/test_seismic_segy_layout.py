"""The interval, the delay and the layout of revision 2, on files that are built and read back byte by byte."""

import os
import struct
from pathlib import Path

import lrframe_seismic as seismic
import numpy as np
import pytest
import segyio
import xarray as xr

BINARY = {  # the standard's byte numbers
    "dt": (3217, "H"),
    "ns": (3221, "H"),
    "code": (3225, "H"),
    "wide_ns": (3269, "I"),
    "wide_dt": (3273, "d"),
    "mark": (3297, "I"),
    "major": (3501, "B"),
    "minor": (3502, "B"),
    "fixed": (3503, "H"),
    "pages": (3505, "h"),
    "extras": (3507, "I"),
    "count": (3513, "Q"),
    "offset": (3521, "Q"),
    "trailers": (3529, "i"),
}
TRACE = {"cdp": (21, "i"), "delay": (109, "h"), "mute": (113, "h"), "ns": (115, "H"), "dt": (117, "H")}
TRACE |= {"scalar": (215, "h"), "wide_ns": (240 + 137, "I"), "wide_dt": (240 + 145, "d"), "extras": (240 + 157, "H")}
END = "((SEG: EndText))".ljust(3200)


def values(samples=20):
    return np.arange(1, 1 + 4 * samples, dtype="f4").reshape(4, samples)


def build(path, order=">", samples=20, more=0, between=b"", after=b"", trace=None, patch=(), **fields):
    """Four traces with ``more`` extra headers. A list in ``trace`` has a value for each."""
    content = bytearray(b"\x40" * 3200 + bytes(400))
    for name, value in ({"dt": 2000, "ns": samples, "code": 5, "major": 2, "extras": more} | fields).items():
        struct.pack_into(order + BINARY[name][1], content, BINARY[name][0] - 1, value)
    content += between
    for k, row in enumerate(values(samples)):
        header = bytearray(240) + b"".join(b"own".ljust(232, b"\0") + b"SEG0000%d" % (n + 1) for n in range(more))
        for name, value in ({"cdp": k + 1} | (trace or {})).items():
            value = value[k] if isinstance(value, list) else value
            struct.pack_into(order + TRACE[name][1], header, TRACE[name][0] - 1, value)
        content += header + row.astype(order + "f4").tobytes()
    for byte, raw in patch:
        content[byte - 1 : byte - 1 + len(raw)] = raw
    path.write_bytes(content + after)
    return path


def field(path, name, order=">"):
    return struct.unpack_from(order + BINARY[name][1], path.read_bytes(), BINARY[name][0] - 1)[0]


def first(path, name):
    return struct.unpack_from(">" + TRACE[name][1], path.read_bytes(), 3600 + TRACE[name][0] - 1)[0]


def gather(times):
    return xr.DataArray(np.ones((len(times), 3), "f4"), [("time", times), ("offset", [0, 50, 100])])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.sgy"


@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        ({"dt": 40000, "trace": {"dt": 40000}}, 40000),
        ({"dt": 0, "trace": {"dt": [0, 65535, 65535, 0]}}, 65535),
        ({"dt": 62, "wide_dt": 62.5, "trace": {"dt": 63}}, 62.5),
        ({"dt": 4000, "wide_dt": 0.25}, 0.25),
        ({"dt": 0, "wide_dt": 1e6}, 1e6),
        ({"major": 1, "wide_dt": 7.0}, 2000),
        ({"dt": 0, "more": 1, "trace": {"wide_dt": 12.5}}, 12.5),
    ],
)
def test_the_interval_is_read_and_kept(path, options, wanted):
    data = seismic.read_segy(build(path, **options))
    np.testing.assert_allclose(data.time, wanted * 1e-6 * np.arange(20))
    for step in (1, 2) if wanted < 30000 else (1,):
        seismic.write_segy(data[::step], path)
        np.testing.assert_allclose(seismic.read_segy(path).time, data.time[::step])


@pytest.mark.parametrize(
    "options",
    [
        {"dt": 0},
        {"trace": {"dt": 1000}},
        {"trace": {"dt": [2000, 2000, 2000, 2001]}},
        {"dt": 0, "trace": {"dt": [1000, 2000, 2000, 2000]}},
        {"wide_dt": 62.5, "trace": {"dt": 2000}},
        {"wide_dt": -1.0},
        {"wide_dt": np.nan},
        {"more": 1, "trace": {"wide_dt": 500.0}},
    ],
)
def test_the_interval_is_never_guessed(path, options):
    with pytest.raises(ValueError, match=r"sample interval.*interval="):
        seismic.read_segy(build(path, **options))
    seismic.write_segy(seismic.read_segy(path, interval=0.002), path)
    np.testing.assert_allclose(seismic.read_segy(path).time, 0.002 * np.arange(20))


@pytest.mark.parametrize("interval", [0, -0.002, np.nan, np.inf, "2ms"])
def test_a_given_interval_is_checked(path, interval):
    with pytest.raises(ValueError, match="positive number of seconds"):
        seismic.read_segy(build(path), interval=interval)


def test_what_two_bytes_cannot_hold_is_written_as_revision_2(path):
    seismic.write_segy(gather(62.5e-6 * np.arange(70000)), path)
    assert [field(path, name) for name in ("major", "wide_dt", "wide_ns", "ns")] == [2, 62.5, 70000, 0]
    seismic.write_segy(seismic.read_segy(path)[:40:2], path)
    assert [field(path, name) for name in ("wide_dt", "dt", "wide_ns", "ns")] == [125, 125, 20, 20]
    assert (first(path, "dt"), first(path, "ns")) == (125, 20)


@pytest.mark.parametrize("start", [0, 0.1, -0.05, 0.0005, 0.01234, 40])
@pytest.mark.parametrize("scalar", [0, 1, -10, 10])
def test_the_delay_follows_the_time_coordinate(path, start, scalar):
    raw = seismic.read_segy(build(path, trace={"delay": 30, "scalar": scalar}))
    assert raw.time[0] == pytest.approx({-10: 0.003, 10: 0.3}.get(scalar, 0.03))
    raw = raw.assign_coords(time=start + 0.002 * np.arange(20))
    for data in (raw, raw.drop_attrs(), raw.drop_vars("DelayRecordingTime"), raw.reset_coords(drop=True)):
        seismic.write_segy(data, path)
        with segyio.open(path, ignore_geometry=True) as file:
            assert file.samples[0] == pytest.approx(1000 * start)


def test_a_new_scalar_keeps_the_other_times(path):
    data = seismic.read_segy(build(path, dt=500, trace={"mute": 120}))
    seismic.write_segy(data[1:], path)
    assert [first(path, name) for name in ("delay", "scalar", "mute")] == [5, -10, 1200]
    with pytest.raises(ValueError, match="MuteTimeEND"):
        seismic.write_segy(data[1:].assign_coords(MuteTimeEND=5000), path)


def test_traces_with_different_delays_keep_them(path):
    with pytest.warns(UserWarning, match="different times"):
        data = seismic.read_segy(build(path, trace={"delay": [100, 100, 200, 200]}))
    seismic.write_segy(xr.DataArray(data.values, data.coords, data.dims)[2:, 2:], path)
    assert first(path, "delay") == 204


LAYOUTS = [
    {"more": 1, "trace": {"wide_ns": 20, "wide_dt": 2000.0, "extras": 1}},
    {"more": 2, "count": 4, "after": b"t" * 6400, "trailers": 2, "offset": 6800, "pages": 1, "between": b"p" * 3200},
    {"ns": 0, "wide_ns": 20},
    {"samples": 66000, "ns": 0, "wide_ns": 66000},
    {"pages": -1, "between": b"p" * 3200 + END.encode("cp037")},
    {"pages": -1, "between": END.lower().encode()},
]
RESTATED = [
    {"offset": 3700, "between": b"x" * 100},
    {"offset": 6800, "pages": -1, "between": b"x" * 3200},
    {"count": 4, "trailers": -1, "after": b"t" * 3200},
    {"ns": 7, "wide_ns": 20},
    {"ns": 0, "trace": {"ns": 20}},
    {"trace": {"ns": 462}},
]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("options", LAYOUTS + RESTATED)
def test_layouts_are_read_and_what_is_written_describes_itself(path, order, options):
    before = build(path, order, mark=0x01020304, **options).read_bytes()
    data = seismic.read_segy(path, dims="CDP")
    np.testing.assert_array_equal(data.T, values(options.get("samples", 20)))
    seismic.write_segy(data, path)
    assert options in RESTATED or path.read_bytes() == before
    for part in (data[:10, 1:3], data[:10, 1:3].reset_coords(drop=True), data[:10, 1:3].drop_attrs()):
        seismic.write_segy(part, path)
        np.testing.assert_array_equal(seismic.read_segy(path, dims="CDP"), part)
        got = {name: field(path, name, order if part.attrs else ">") for name in BINARY}
        start = 3600 + 3200 * (got["pages"] if got["pages"] >= 0 else len(options["between"]) // 3200)
        assert got["count"] in (0, 2) and got["offset"] in (0, start) and (got["wide_ns"] or got["ns"]) == 10
        assert path.stat().st_size == start + 2 * (280 + 240 * got["extras"]) + 3200 * got["trailers"]


def test_the_revision_decides_what_the_bytes_mean(path):
    for options in (
        {"major": 1, "extras": 9, "count": 9, "offset": 9, "trailers": 9, "wide_ns": 9},
        {"minor": 1, "more": 1, "patch": [(3507, b"\0\1\0\3")]},
    ):
        before = build(path, **options).read_bytes()
        seismic.write_segy(data := seismic.read_segy(path), path)
        assert path.read_bytes() == before and (values() == data.T).all()


def test_a_new_trace_does_not_inherit_extra_headers(path):
    data = seismic.read_segy(build(path, more=1, trace={"cdp": [1, 2, 4, 5]}), dims="CDP")
    seismic.write_segy(data.fillna(1), path)
    extras = seismic.read_segy(path).segy_extra.values
    assert extras[1].startswith(b"own") and extras[2] == bytes(232) + b"SEG00001"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": 5}, "trace count"),
        ({"count": 3}, "trace count"),
        ({"trailers": -1, "after": b" " * 3200}, "trailer records"),
        ({"trailers": 1}, "trailer records"),
        ({"pages": -1, "between": b" " * 3200}, "EndText"),
        ({"pages": -2}, "extended textual headers"),
        ({"pages": 3}, "extended textual headers"),
        ({"offset": 100}, "offset of its first trace"),
        ({"offset": 2**63}, "cut short"),
        ({"wide_ns": 2**32 - 1}, "cut short"),
        ({"mark": 0x02010403}, "byte order"),
        ({"mark": 0x04030201}, "byte order"),
        ({"code": 7}, "3-byte"),
        ({"ns": 0}, "number of samples"),
        ({"more": 1, "extras": 0}, "extra trace headers"),
        ({"more": 2, "trace": {"extras": [2, 1, 2, 2]}}, "extra trace headers"),
        ({"trace": {"ns": [20, 10, 30, 20]}}, "several lengths"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(path, options, message):
    with pytest.raises(ValueError, match=message):
        seismic.read_segy(build(path, **options))


def test_ibm_floats_are_those_of_segyio(path):
    rng = np.random.default_rng(0)
    data = seismic.read_segy(build(path, samples=500, code=1))
    data[:] = rng.standard_normal(data.shape) * 10.0 ** rng.integers(-30, 30, data.shape)
    data[:4, 0] = [0, 1, -16, 1 / 16]
    seismic.write_segy(data, path)
    with segyio.open(path, ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:], seismic.read_segy(path).T)
        np.testing.assert_allclose(file.trace.raw[:], data.T, rtol=1e-6)
    with pytest.raises(ValueError, match="too large"):
        seismic.write_segy(data.astype(float) * 1e100, path)


@pytest.mark.skipif("LRFRAME_DATA" not in os.environ, reason="LRFRAME_DATA does not name the reference records")
@pytest.mark.parametrize(
    ("name", "shape", "times", "sample"),
    [
        ("delay-scalar", (251, 1), (1, 1.004), 0),
        ("rotated-small-rev2", (50, 25), (0, 0.004), 1.2),
        ("stanzas-known-count", (4, 6), (0, 0.001), 1.2),
        ("stanzas-unknown-count", (4, 6), (0, 0.001), 1.2),
        ("trace-header-extension1", (4, 6), (0, 0.001), 1.2),
        ("trace-header-extensions", (4, 2), (0, 0.001), 1.2),
    ],
)
def test_files_from_elsewhere(path, name, shape, times, sample):
    source = Path(os.environ["LRFRAME_DATA"], "segy", f"{name}.sgy")
    data = seismic.read_segy(source)
    assert data.shape == shape
    np.testing.assert_allclose([*data.time[:2], data[0, 0]], [*times, sample], rtol=1e-6)
    seismic.write_segy(data, path)
    assert path.read_bytes() == source.read_bytes()
    seismic.write_segy(data[1::2, :1], path)
    xr.testing.assert_allclose(seismic.read_segy(path).reset_coords(drop=True), data[1::2, :1].reset_coords(drop=True))
