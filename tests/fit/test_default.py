"""Properties of the call with no options."""

import numpy as np
import pytest
import xarray as xr
from scipy.signal import butter, sosfilt

import lrframe as lr

import families
from signals import red_noise, table

T = np.arange(300)
KINDS = ("tones", "ring_down", "complex_fid", "tone_in_AR(1)", "tone_in_walk", "bursts", "image_white", "shared_red")


def cycles(ds):
    """The oscillating modes, as rows of frequencies and dampings in order, with their standard errors."""
    values, errors = (
        np.hstack([ds[name + end].values.reshape(ds.sizes["mode"], -1) for name in ("frequency", "damping")])
        for end in ("", "_std")
    )
    rows = np.flatnonzero(values[:, 0])
    rows = rows[np.argsort(values[rows, 0])]
    return values[rows], errors[rows]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_a_constant_changes_no_oscillating_mode(kind, seed):
    record = families.build(kind, 500 + seed, strength=300)
    size = np.nanstd(np.asarray(record.data))
    plain, *shifted = (cycles(lr.fit(record.data + c * size, **record.options)) for c in (0, 50, -300, 1e6))
    assert len(plain[0])
    for values, errors in shifted:
        assert (np.abs(values - shifted[0][0]) <= 1e-3 * errors).all()
        assert (np.abs(values - plain[0]) <= errors / 2).all()  # a mean of zero is dropped, and the rest refined


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No mode found:lrframe.FitWarning")
@pytest.mark.parametrize("kind", ["walk_noise", "1/f_noise", "tone_in_walk", "rain", "varying_noise", "faint_tone"])
def test_the_fit_is_never_clearly_worse_than_the_mean(kind):
    for seed, offset in enumerate([0, 0.1, 0.3, 1, 100]):
        record = families.build(kind, 600 + seed, n=400)
        data = record.data + offset * record.data.std()
        assert lr.fit(data, **record.options).misfit <= len(data) * data.var() * (1 + 10 / len(data))


@pytest.mark.filterwarnings("ignore:No mode found:lrframe.FitWarning")
@pytest.mark.parametrize("size", [2, 3, 5, 8])
def test_a_few_samples_keep_their_mean(size):
    data = 5 + 0.1 * np.random.default_rng(size).standard_normal(size)
    np.testing.assert_allclose(lr.fit(data).fitted, data.mean())


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["random", "ramp", "pulse", "signs", "complex"])
@pytest.mark.parametrize(("period", "repeats"), [(2, 3), (3, 3), (7, 3), (12, 3.5), (24, 3), (31, 6), (64, 3)])
def test_a_periodic_record_is_continued_exactly(period, repeats, shape):
    rng = np.random.default_rng(period)
    cycle = {
        "random": rng.uniform(0, 10, period),
        "ramp": np.arange(period),
        "pulse": np.arange(period) == 1,
        "signs": rng.choice([-1, 1], period),
        "complex": rng.standard_normal((period, 2)) @ [1, 1j],
    }[shape] * 1.0
    size = int(period * repeats)
    ds = lr.fit(np.resize(cycle, size))
    np.testing.assert_allclose(lr.predict(ds, x=np.arange(2 * size)), np.resize(cycle, 2 * size), atol=1e-7)
    assert ds.caveats == ""


def test_the_mean_is_constant_unless_it_clearly_changes():
    noise = 0.2 * np.random.default_rng(0).standard_normal(300)
    steady, fading = (lr.fit(level + np.cos(0.4 * T) + noise) for level in (50, 50 * np.exp(-T / 3000)))
    assert steady["rank"] == fading["rank"] == 3 and steady.frequency[0] == fading.frequency[0] == 0
    assert steady.damping[0] == steady.damping_std[0] == 0 and steady.certified
    assert steady.amplitude_std[0] == pytest.approx(0.2 / np.sqrt(300), rel=0.1)
    assert fading.damping[0] == pytest.approx(1 / 3000, rel=0.02)


@pytest.mark.parametrize("options", [{"trend": 0}, {"frequencies": [0]}])
def test_a_known_constant_is_not_fitted_twice(options):
    assert lr.fit(7 + np.cos(0.4 * T) + 0.2 * np.random.default_rng(0).standard_normal(300), **options)["rank"] == 2


@pytest.mark.slow
def test_a_cycle_that_leakage_hides_from_least_squares_is_fitted_whitened():
    rng, t = np.random.default_rng(0), np.arange(3000)
    runs = 0.6 * np.cos(1.3 * t) + rng.standard_normal((20, 3000)).cumsum(1)
    runs = np.where(rng.random(runs.shape) < 0.3, np.nan, runs)
    ds = lr.fit(xr.DataArray(runs, dims=("run", "x")), dim="x")
    found = ds.isel(mode=ds.frequency.argmax("mode"))
    errors = np.array([(found.frequency - 1.3 / (2 * np.pi)) / found.frequency_std])
    assert (ds.certificate == "no proof if whitened").all() and 0.5 < errors.std() < 1.5
    assert (abs(found.amplitude - 0.6) < 4 * found.amplitude_std).all() and (found.amplitude_std < 0.1).all()
    np.testing.assert_allclose(ds.residual.mean("x"), 0, atol=1.5)


@pytest.mark.parametrize("holes", [0, 0.3])
@pytest.mark.parametrize("noise", ["walks", "two shared factors"])
def test_red_noise_in_many_channels_gives_no_modes(noise, holes):
    rng = np.random.default_rng(1)
    factors = rng.standard_normal((40, 2)) @ red_noise(rng, 2, 300, 0.9) + 0.5 * rng.standard_normal((40, 300))
    data = rng.standard_normal((40, 300)).cumsum(1) if noise == "walks" else factors
    data = np.where(rng.random(data.shape) < holes, np.nan, data + 2 * np.cos(T + rng.random((40, 1))))
    found = lr.fit(xr.DataArray(data, dims=("c", "t")), shared="c").frequency
    assert found[found > 1 / 300].values == pytest.approx([1 / (2 * np.pi)], abs=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* results may mislead:lrframe.FitWarning")
@pytest.mark.parametrize(("size", "period", "step"), [(200, 11, 0.3), (1200, 9, 0.35)])
def test_a_cycle_that_wanders_is_found(size, period, step):
    rng = np.random.default_rng(size)
    phase = 2 * np.pi * np.arange(size) / period + step * rng.standard_normal((10, size)).cumsum(1)
    ds = lr.fit(xr.DataArray(5 + 4 * np.cos(phase) + rng.standard_normal(phase.shape), dims=("run", "x")), dim="x")
    assert (abs(ds.frequency * period - 1) < 0.17).any("mode").sum() >= 9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* results may mislead:lrframe.FitWarning")
def test_sharply_filtered_noise_hides_no_tone_beside_it_and_gives_no_flood_of_modes():
    noise = sosfilt(butter(4, [0.2, 0.4], "band", output="sos"), np.random.default_rng(0).standard_normal((8, 900)))
    ds = lr.fit(xr.DataArray(noise[:, 300:] + 0.05 * np.cos(2.4 * np.arange(600)), dims=("run", "x")), dim="x")
    assert (abs(2 * np.pi * ds.frequency - 2.4) < 0.01).any("mode").all()
    extra = (ds.frequency > 0).sum("mode") - 1
    assert extra.max() <= 1 and all("hump" in text for text in ds.caveats.values[extra > 0])


@pytest.mark.slow
def test_a_tone_in_a_long_random_walk_is_one_mode():
    walk = np.random.default_rng(0).standard_normal(100_000).cumsum()
    assert (lr.fit(walk + np.cos(0.4 * np.arange(len(walk)))).frequency > 0).sum() == 1


def test_noise_in_proportion_to_the_signal_gives_no_modes():
    runs = np.exp(T / 60) * (1 + 0.05 * np.random.default_rng(0).standard_normal((20, 300)))
    assert (lr.fit(xr.DataArray(runs, dims=("run", "x")), dim="x").frequency > 0).any("mode").sum() <= 2


@pytest.mark.filterwarnings("ignore:No mode found:lrframe.FitWarning")
@pytest.mark.parametrize("wet", [0.15, 0.45])
def test_hubers_scale_survives_data_that_are_mostly_one_value(wet):
    rng = np.random.default_rng(0)
    rain = (rng.random((2, 1000)) < wet) * rng.exponential(7, (2, 1000))
    for ds in (lr.fit(rain[0], loss="huber"), lr.fit(xr.DataArray(rain, dims=("c", "t")), shared="c", loss="huber")):
        assert 0.3 < ds.noise_std / rain.std() < 1.5 and (ds.fitted > 0.3 * rain.mean()).all()


@pytest.mark.parametrize("place", [0, 59])
def test_an_outlier_at_an_end_is_no_mode(place):
    data = 3 + np.cos(T[:60]) + 0.1 * np.random.default_rng(0).standard_normal(60) + 500 * (T[:60] == place)
    ds = lr.fit(data, loss="huber")
    assert ds["rank"] == 3 and ds.weight[place] < 0.01
    assert lr.predict(ds, band=0.95, noise=True).prediction_std.max() < 0.2


def test_hubers_scale_survives_whole_counts():
    ds = lr.fit(np.round(30 * np.exp(-T / 25) * np.cos(T / 2)), 2, loss="huber")
    assert 0.1 < ds.noise_std < 0.4 and ds.damping.item() == pytest.approx(1 / 25, rel=0.02)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lrframe.ExtrapolationWarning")
@pytest.mark.parametrize(("size", "memory"), [(30, 0), (300, 0), (100, 0.8), (300, 0.6)])
def test_the_interval_for_a_new_sample_covers(size, memory):
    rng, t = np.random.default_rng(size), np.arange(size + 20)
    runs = 5 + 3 * np.cos(0.7 * t + rng.uniform(0, 6, (150, 1))) + red_noise(rng, 150, len(t), memory)
    ds = lr.fit(xr.DataArray(runs[:, :size], dims=("run", "x")), dim="x", certify=False)
    band = lr.predict(ds, x=t[size:], band=0.95, noise=True)
    assert 0.92 <= ((band.lower < runs[:, size:]) & (runs[:, size:] < band.upper)).mean() <= 0.98


def test_the_interval_is_each_channels_own_and_older_results_use_noise_std():
    rng, sizes = np.random.default_rng(0), np.array([0.1, 1])
    data = xr.DataArray(np.cos(0.4 * T) + sizes[:, None] * rng.standard_normal((2, 300)), dims=("c", "x"))
    ds = lr.fit(data, 2, shared="c")
    np.testing.assert_allclose(lr.predict(ds, band=0.9, noise=True).prediction_std.mean("x"), sizes, rtol=0.15)
    old = ds.drop_vars(["new_sample_std", "caveats", "fmax"])
    model, new = (lr.predict(old, band=0.9, noise=noise).prediction_std for noise in (False, True))
    np.testing.assert_allclose(new**2 - model**2, ds.noise_std.item() ** 2)
    with pytest.raises(ValueError, match="band="):
        lr.predict(ds, noise=True)


def test_an_axis_named_noise_still_takes_labels():
    ds = lr.fit(xr.DataArray(0.5 ** T[:9], dims="noise"), 1)
    assert lr.predict(ds, noise=[1.0, 2.0]).values == pytest.approx([0.5, 0.25])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The cycle near .* wanders")  # as the ice ages do
def test_ice_ages_without_the_aliases_of_the_coarser_part():
    record = table("paleo/lr04.csv")
    found = lr.fit(record.d18o.values, x=record.age_ka.values).frequency
    periods = 1 / found[found > 0]
    assert (abs(periods - 41) < 1).any() and (abs(periods - 23) < 1).any() and periods.min() > 15


def test_the_stars_period():
    star = table("star/LINEAR_11375941.csv")
    ds = lr.fit(star.mag.values, x=star.t.values, weights=star.magerr.values**-2)
    assert 24 / ds.frequency[1] == pytest.approx(2.58014, abs=1e-4) and ds.caveats == ""


@pytest.mark.parametrize("step", ["MS", "QS", "YS"])
def test_calendar_steps_raise_no_numerical_warning(step):
    data = 10 + 3 * np.cos(2 * np.pi * np.arange(120) / 6) + 0.1 * np.random.default_rng(0).standard_normal(120)
    series = xr.DataArray(data, {"time": xr.date_range("1900-01-01", periods=120, freq=step)})
    assert lr.fit(series)["rank"] == 3
