"""Every argument that has a unit, in every task: the same quantity in another unit gives the same result."""

import datetime
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lrframe as lr

T = np.arange(96.0)  # hours
Y = np.cos(2 * np.pi * T / 10) + 0.05 * np.random.default_rng(0).standard_normal(96)  # metres
GAPPY = np.where((T // 3 == 5) | (T // 8 == 7), np.nan, Y)
MEANS = Y.reshape(48, 2).mean(1)


def labelled(values, t=T, unit="m"):
    return xr.DataArray(values, {"t": ("t", t, {"units": "h"})}, attrs={"units": unit})


def with_pint(values, unit):
    return pytest.importorskip("pint").Quantity(values, unit)


def with_astropy(values, unit):
    return values * pytest.importorskip("astropy.units").Unit(unit)


def with_attribute(values, unit):
    return xr.DataArray(values, attrs={"units": unit})


def per_day(result):
    return result.frequency * {"h": 24, "ho": 24, "mi": 1440}[result.frequency.units.split()[-1][:2]]


def solved(data, measurement="identity", penalty="fixed_rank", **options):
    return lr.solve("hankel", measurement, penalty, data, **options).generator


def averaged(task, **options):
    data = labelled(MEANS, T[::2])
    if task == "fit":
        return per_day(lr.fit(data, 2, measurement="average", **options))
    return solved(data, "average", rank=2, **options)


HOURS, METRES, RATE, ANGLE = ("h", "min", 60), ("m", "cm", 100), ("1/h", "1/d", 24), ("deg", "rad", np.pi / 180)
GRID = {"t": labelled(Y).t}
EDGES = np.arange(0, 97.0, 2)
SOME = labelled(Y)[np.r_[:20, 25:96]]
# By argument: a call, the argument's value, its unit, another unit, and the factor between them.
ARGUMENTS = {
    "fit x": (lambda v: per_day(lr.fit(Y, 2, x=v)), T, *HOURS),
    "fill x": (lambda v: lr.fill(GAPPY, x=v, max_gap=pd.Timedelta("5h"), method="linear"), T, *HOURS),
    "denoise x": (lambda v: lr.denoise(Y, x=v, window=20), T, *HOURS),
    "fit grid, interpolation": (
        lambda v: per_day(lr.fit(SOME, 2, measurement="interpolation", grid={"t": v})),
        T,
        *HOURS,
    ),
    "fit grid, identity": (lambda v: per_day(lr.fit(SOME, 2, measurement="identity", grid={"t": v})), T, *HOURS),
    "fit grid, average": (lambda v: averaged("fit", grid={"t": v}), T, *HOURS),
    "solve grid, restriction": (lambda v: solved(SOME, "restriction", rank=2, grid={"t": v}), T, *HOURS),
    "solve grid, identity": (lambda v: solved(SOME, rank=2, grid={"t": v}), T, *HOURS),
    "solve grid, average": (lambda v: averaged("solve", grid={"t": v}), T, *HOURS),
    "fit bounds": (lambda v: averaged("fit", grid=GRID, bounds=v), EDGES, *HOURS),
    "solve bounds": (lambda v: averaged("solve", grid=GRID, bounds=v), EDGES, *HOURS),
    "fill bounds": (lambda v: lr.fill(labelled(GAPPY), bounds=v, window=20), np.array([-0.5, 0.5]), *METRES),
    "denoise bounds": (lambda v: lr.denoise(labelled(Y), bounds=(None, v), window=20), 0.5, *METRES),
    "fmin": (lambda v: lr.fit(labelled(Y + np.cos(T / 5)), 2, fmin=v).frequency, 0.07, *RATE),
    "fmax": (lambda v: lr.fit(labelled(Y), 2, fmax=v).fmax, 0.3, *RATE),
    "frequencies": (lambda v: lr.fit(labelled(Y), 0, frequencies=v).amplitude, np.array([0.1, 0.3]), *RATE),
    "frequencies, listed": (lambda v: lr.fit(labelled(Y), 0, frequencies=[v, 0.3]).amplitude, 0.1, *RATE),
    "max_gap": (lambda v: lr.fill(labelled(GAPPY), max_gap=v, method="linear"), 4.0, *HOURS),
    "fill circular": (
        lambda v: lr.fill(labelled(60 * GAPPY % 360, unit="degrees"), circular=v, window=20),
        360.0,
        *ANGLE,
    ),
    "denoise circular": (
        lambda v: lr.denoise(labelled(60 * Y % 360, unit="degree"), circular=v, window=20),
        360.0,
        *ANGLE,
    ),
    "noise_std": (lambda v: lr.denoise(labelled(Y), noise_std=v, window=20), 0.3, *METRES),
    "fit tau": (lambda v: lr.fit(labelled(Y), tau=v).tau, 3.0, *METRES),
    "solve tau": (lambda v: solved(labelled(Y[:15], T[:15]), penalty="rank_envelope", tau=v), 1.0, *METRES),
    "solve strength": (lambda v: solved(labelled(Y[:15], T[:15]), penalty="nuclear", strength=v), 0.1, *METRES),
    "approximate tau": (
        lambda v: lr.approximate(xr.DataArray([Y[:4], Y[1:5]], attrs={"units": "m"}), tau=v).tau,
        0.5,
        *METRES,
    ),
    "predict": (lambda v: lr.predict(lr.fit(labelled(Y), 2), t=v), T + 0.5, *HOURS),
    "predict x": (lambda v: lr.predict(lr.fit(labelled(Y), 2), x=v, band=0.9).upper, T + 0.5, *HOURS),
}
makers = pytest.mark.parametrize("make", [with_pint, with_astropy, with_attribute])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Some observed values lie:lrframe.FitWarning")
@makers
@pytest.mark.parametrize("argument", ARGUMENTS)
def test_another_unit_gives_the_same_result_and_a_wrong_one_is_refused(argument, make):
    call, value, unit, other, factor = ARGUMENTS[argument]
    sets_axis = argument in ("fit x", "fill x", "denoise x")
    expected = call(with_attribute(value, unit) if sets_axis or "grid" in argument else value)
    np.testing.assert_allclose(call(make(value * factor, other)), expected, atol=1e-6)
    if not sets_axis:
        with pytest.raises(ValueError, match=r"(?=.*'(kg|kilogram)')(?=.*'(cycles per )?(h|m|degrees?)')"):
            call(make(value, "kg"))


@pytest.mark.parametrize("make", [with_pint, with_astropy])
def test_a_quantity_is_refused_where_the_numbers_have_no_unit(make):
    result = lr.fit(Y, 2)
    for call in (
        lambda: lr.predict(result, x=make(T, "h")),
        lambda: lr.fit(Y, fmax=make(0.1, "Hz")),
        lambda: lr.denoise(Y, noise_std=make(10.0, "cm")),
        lambda: lr.fill(GAPPY, max_gap=make(3.0, "h")),
        lambda: lr.fit(MEANS, measurement="average", size=96, bounds=make(np.arange(0, 97, 2), "h")),
        lambda: lr.fit(Y, measurement="interpolation", points=make(T, "h")),
        lambda: lr.penalties.RankEnvelope(make(1.0, "m")),
    ):
        with pytest.raises(ValueError, match=r"is in '(h|hour|Hz|hertz|cm|centimeter|m|meter)'"):
            call()


@pytest.mark.filterwarnings("ignore:Some observed values lie:lrframe.FitWarning")
@makers
def test_a_spread_ignores_the_zero_of_a_scale_and_a_bound_does_not(make):
    data = labelled(Y, unit="degC")
    assert lr.denoise(data, noise_std=make(0.1, "K"), window=20).denoise_noise_std == pytest.approx(0.1)
    assert lr.denoise(data, bounds=(None, make(273.65, "K")), window=20).max() == pytest.approx(0.5)


@makers
def test_radians_are_parts_of_a_cycle_and_hertz_are_whole_ones(make):
    for known in (make(0.1 / 3600, "Hz"), make(0.2 * np.pi, "rad/h"), make(36.0, "deg/h"), make(2.4, "cycle/day")):
        assert lr.fit(labelled(Y), 0, frequencies=known).frequency.item() == pytest.approx(0.1)
    around = xr.DataArray(Y, {"lon": ("lon", T, {"units": "degrees_east"})})
    assert lr.fit(around, 0, frequencies=make(18 / np.pi, "1/rad")).frequency.item() == pytest.approx(0.1)


@makers
def test_each_axis_has_its_own_unit(make):
    coords = {"t": ("t", T[:10], {"units": "h"}), "z": ("z", T[:8], {"units": "km"})}
    data = xr.DataArray(np.exp(2j * np.pi * (0.1 * T[:10, None] + 0.2 * T[:8])), coords)
    result = lr.fit(data, 0, dim=["t", "z"], frequencies=[(make(2.4, "1/d"), make(2e-4, "1/m"))])
    assert result.amplitude.item() == pytest.approx(1)
    finer = data.assign_coords(z=("z", 1000 * T[:8], {"units": "m"}))
    assert lr.fit(finer, 0, dim=["t", "z"], frequencies=result.frequency).amplitude.item() == pytest.approx(1)
    with pytest.raises(ValueError, match="'km'"):
        lr.predict(
            result, x=make(np.ones((3, 2)), "h") if make is not with_attribute else with_pint(np.ones((3, 2)), "h")
        )


def test_attributes_of_time_need_no_library(monkeypatch):
    for name in ("pint", "astropy.units"):
        monkeypatch.setitem(sys.modules, name, None)
    result = lr.fit(xr.DataArray(Y, {"t": pd.date_range("2020", periods=96, freq="h")}), 2)
    for known in (result.frequency, lr.summary(result).frequency):
        assert lr.fit(labelled(Y), 0, frequencies=known).frequency.item() == pytest.approx(result.frequency.item() / 24)
    with pytest.raises(ValueError, match=r"'cm'.*'m'"):
        lr.denoise(labelled(Y), noise_std=with_attribute(1.0, "cm"))


def test_a_rate_may_keep_the_attribute_of_its_coordinate_but_samples_are_not_hours():
    data = labelled(Y)
    assert lr.fit(data, 2, fmax=with_attribute(0.3, data.t.units)).fmax == pytest.approx(0.3)
    with pytest.raises(ValueError, match="cycles per sample"):
        lr.fit(data, 0, frequencies=lr.fit(Y, 2).frequency)


def test_durations_and_numbers_of_time_serve_for_each_other():
    result, lags = lr.fit(labelled(Y), 2), pd.to_timedelta(T, "h")
    np.testing.assert_allclose(lr.predict(result, t=lags), result.fitted)
    timed = lr.fit(pd.Series(Y, lags), 2)
    np.testing.assert_allclose(lr.predict(timed, time=with_pint(60 * T, "min")), timed.fitted)
    for gap in ("4h", datetime.timedelta(hours=4)):
        assert lr.fill(labelled(GAPPY), max_gap=gap, method="linear").isnull().sum() == 8


def test_a_prediction_keeps_labels_that_state_their_unit():
    minutes = xr.DataArray(Y, {"t": ("t", 60 * T, {"units": "minutes"})})
    assert abs(minutes - lr.predict(lr.fit(labelled(Y), 2), t=minutes.t)).max() < 0.2


def test_counts_from_different_dates_are_refused():
    result = lr.fit(xr.DataArray(Y, {"t": ("t", T, {"units": "hours since 2000-01-01"})}), 2)
    np.testing.assert_allclose(lr.predict(result, t=with_attribute(T / 24, "days since 2000-1-1")), result.fitted)
    with pytest.raises(ValueError, match=r"since 1990.*since 2000"):
        lr.predict(result, t=with_attribute(T, "hours since 1990-01-01"))


def test_cell_bounds_have_the_unit_of_their_coordinate():
    dataset = labelled(MEANS, T[::2]).to_dataset(name="v").assign(t_bnds=(("t", "b"), np.c_[T[::2], T[::2] + 2]))
    result = dataset.lr.fit(2, measurement="average", grid={"t": with_attribute(60 * T, "min")})
    assert 1 / result.frequency[0, 0].item() == pytest.approx(600, rel=0.01)


@pytest.fixture
def time():
    pytest.importorskip("astropy.utils.iers").conf.auto_download = False
    return pytest.importorskip("astropy.time")


def test_astropy_times_are_axes_in_their_own_scale(time, tmp_path):
    steps = time.TimeDelta(10 * T, format="sec")
    dates = time.Time("2021-03-01", scale="tt") + steps
    for x in (steps, dates):
        lr.save(lr.fit(Y, 2, x=x, unit="s"), tmp_path / "fit.nc")
        result = lr.load(tmp_path / "fit.nc")
        assert result.frequency.item() == pytest.approx(0.01, rel=0.01)
        np.testing.assert_allclose(lr.predict(result, x=x), result.fitted)
    assert result.origin_x == np.datetime64("2021-03-01")
    np.testing.assert_allclose(lr.predict(result, x=dates.tai), result.fitted, atol=1e-9)  # 32 s apart on their clocks
    assert np.isnan(lr.fill(GAPPY, x=dates, max_gap=steps[4], method="linear")).sum() == 8
    means = lr.fit(
        MEANS, 2, measurement="average", grid={"t": dates}, bounds=dates[::2].insert(48, dates[-1] + steps[1])
    )
    assert means.frequency.item() == pytest.approx(864, rel=0.01)
    assert lr.fit(Y, 2, x=time.Time(1000 + 10 * T, format="jyear"), unit="year").frequency == pytest.approx(
        0.01, rel=0.01
    )
    dates[3] = np.ma.masked
    with pytest.raises(ValueError, match="masked"):
        lr.fit(Y, 2, x=dates)


def test_astropy_data_keep_their_units_and_masks():
    masked = pytest.importorskip("astropy.utils.masked").Masked
    table = pytest.importorskip("astropy.table")
    hidden, gaps = np.nan_to_num(GAPPY, nan=9), np.isnan(GAPPY)
    expected = lr.fill(GAPPY, max_gap=5, window=20)
    for data in (
        masked(hidden, gaps),
        masked(with_astropy(hidden, "m"), gaps),
        table.MaskedColumn(hidden, mask=gaps, unit="m"),
    ):
        filled = lr.fill(data, max_gap=5, window=20)
        assert type(filled) is type(data) and getattr(filled, "unit", None) == getattr(data, "unit", None)
        np.testing.assert_array_equal(filled.mask, np.isnan(expected))
        np.testing.assert_allclose(np.asarray(filled)[:50], expected[:50])
        assert lr.fit(data, 2).residual.isnull().sum() == gaps.sum()
        assert abs(solved(data, rank=2)).max() < 1.5
    result = lr.fit(with_astropy(Y, "mV"), 2, x=table.Column(T, unit="s"))
    assert (result.amplitude.units, result.frequency.units) == ("mV", "cycles per s")
    with pytest.raises(ValueError, match="masked"):
        lr.fit(Y, 2, x=masked(with_astropy(T, "s"), gaps))
