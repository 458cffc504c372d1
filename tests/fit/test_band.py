"""Fits in a band: what lies outside is neither reported nor felt."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lrframe as lr

SIZE, SIGMA = 2000, 0.01
T = np.arange(SIZE)
BAND = {"fmin": 0.1, "fmax": 0.12}


def mode(frequency, decay=0.0, t=T):
    return np.exp((2j * np.pi * frequency - decay / SIZE) * t + 0.5j)


def noise(seed=0, shape=SIZE):
    return SIGMA * np.random.default_rng(seed).standard_normal(shape)


INSIDE = (mode(0.105, 2) + 0.4 * mode(0.11)).real


def assert_modes(ds, frequencies, bins=0.01, size=SIZE):
    np.testing.assert_allclose(np.sort(ds.frequency), np.sort(frequencies), atol=bins / size, rtol=0)


@pytest.mark.parametrize("rank", [None, 4])
@pytest.mark.parametrize(
    "outside",
    [0 * T, 1e6 + 3.0 * T, 1e4 * mode(0.1203, 1).real, 1e3 * mode(0.15, 200).real],
    ids=["none", "trend", "line", "broad"],
)
def test_what_lies_outside_changes_nothing(outside, rank):
    ds = lr.fit(INSIDE + outside + noise(), rank, **BAND)
    assert_modes(ds, [0.105, 0.11])
    assert np.abs(ds.fitted - INSIDE).max() < SIGMA
    np.testing.assert_allclose(ds.fitted + ds.residual, INSIDE + outside + noise(), atol=1e-8)
    assert ds.noise_std == pytest.approx(SIGMA, rel=0.2)
    assert (ds["rank"], ds.certificate, ds.certified, np.isnan(ds.gap)) == (4, "no proof in a band", False, True)


@pytest.mark.parametrize("real", [True, False])
def test_ten_of_two_hundred_modes(real):
    rng, t = np.random.default_rng(0), np.arange(20_000)
    frequencies = np.sort(rng.uniform(0.005, 0.495, 200)) * (1 if real else rng.choice([-1, 1], 200))
    y = sum(mode(f, rng.uniform(0.05, 0.5), t) for f in frequencies)
    y = y.real if real else y
    low, high = (np.abs(frequencies[k : k + 2]).mean() for k in (58, 68))
    ds = lr.fit(y + 1e-3 * y.std() * rng.standard_normal(len(t)), fmin=low, fmax=high)
    ds = ds.sortby("frequency")
    errors = np.abs(ds.frequency - np.sort(frequencies[59:69]))
    assert (errors < np.maximum(0.01 / len(t), 4 * ds.frequency_std)).all()  # two modes are a seventh of a bin apart


@pytest.mark.parametrize("sigma", [0, 1])
@pytest.mark.parametrize(
    ("y", "band", "frequencies"),
    [
        ((mode(0.1) + mode(0.12)).real, BAND, [0.1, 0.12]),
        (mode(0.105, 2) + mode(-0.11, -2) + 1e4 * mode(-0.125), BAND, [0.105, -0.11]),
        (3 + mode(0.004).real + INSIDE, {"fmin": 0, "fmax": 0.01}, [0, 0.004]),
        (mode(0.004).real + INSIDE, {"fmin": 0, "fmax": 0.01}, [0.004]),
        (1e4 + T + mode(0.004).real, {"fmin": 0.002, "fmax": 0.01}, [0.004]),
        ((-1.0) ** T + mode(0.49, 1).real + INSIDE, {"fmin": 0.48}, [0.49, 0.5]),
        (mode(0.49) + mode(-0.495) + INSIDE, {"fmin": 0.48}, [0.49, -0.495]),
        (100 * mode(0.11, 60).real + mode(0.3).real, BAND, [0.11]),
        (100 + INSIDE + mode(0.01).real, {"fmin": 0.02}, [0.105, 0.11]),
    ],
    ids=["edges", "both signs", "mean", "no mean", "near zero", "Nyquist", "across Nyquist", "broad", "wide"],
)
def test_bands_of_every_kind(y, band, frequencies, sigma):
    assert_modes(lr.fit(y + sigma * noise(), **band), frequencies, bins=0.02 if sigma else 1e-6)


@pytest.mark.parametrize(
    "y", [0.0 * T, 5 + mode(0.3).real, 1e4 * mode(0.125).real + noise()], ids=["0", "exact", "noisy"]
)
def test_an_empty_band_says_so(y):
    with pytest.warns(lr.FitWarning, match="No mode found in the band"):
        ds = lr.fit(y, **BAND)
    assert ds["rank"] == ds.sizes["mode"] == 0
    assert not ds.fitted.any()


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_the_rank_counts_the_modes_in_the_band(gaps):
    y = np.where(np.random.default_rng(1).random(SIZE) < gaps, np.nan, INSIDE + 9 * mode(0.3).real + noise())
    assert_modes(lr.fit(y, 2, **BAND), [0.105])
    ds = lr.fit(y, 6, **BAND)
    assert ds["rank"] == 6
    assert ((ds.frequency > 0.0998) & (ds.frequency < 0.1202)).all()
    with pytest.warns(lr.FitWarning, match="rank 4 and not 5"):
        lr.fit(y, 5, **BAND)
    with pytest.warns(lr.FitWarning, match="max_rank=2"):
        lr.fit(y, max_rank=2, **BAND)


def test_standard_errors_are_honest():
    truth, scores = {"frequency": 0.105, "damping": 2 / SIZE, "amplitude": 1, "phase": 0.5}, []
    for seed in range(30):
        ds = lr.fit((mode(0.105, 2) + 1e4 * mode(0.121, 1)).real + 10 * noise(seed), **BAND)
        scores.append([(ds[name].item() - value) / ds[f"{name}_std"].item() for name, value in truth.items()])
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(scores), 0)), 1, atol=0.35)


def test_red_noise_is_no_mode():
    ds = lr.fit(mode(0.03).real + 10 * noise().cumsum(), fmin=0.002, fmax=0.05)
    assert abs(ds.frequency.item() - 0.03) < 4 * ds.frequency_std.item()


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_undamped_modes_beside_damped_ones(gaps):
    y = (mode(0.105) + 100 * mode(0.122, 5)).real + noise()
    ds = lr.fit(np.where(np.random.default_rng(1).random(SIZE) < gaps, np.nan, y), damped=False, **BAND)
    assert_modes(ds, [0.105])
    assert ds.damping == 0


def test_known_terms_are_reported_wherever_they_lie():
    ds = lr.fit(INSIDE + 2 * mode(0.3).real + 5 + 0.01 * T + noise(), trend=1, frequencies=[0.11, 0.3], **BAND)
    assert_modes(ds, [0.105, 0.11, 0.3])
    np.testing.assert_allclose(ds.amplitude[ds.fixed], [2, 0.4], atol=SIGMA)
    np.testing.assert_allclose(ds.trend, [5, 0.01], rtol=1e-3)
    np.testing.assert_allclose(lr.predict(ds), ds.fitted, atol=1e-9)


@pytest.mark.parametrize("size", [24, 100, 400])
def test_short_records(size):
    y = 50 + (mode(0.11) + 100 * mode(0.3)).real + noise()
    assert_modes(lr.fit(y[:size], fmin=0.08, fmax=0.15), [0.11], bins=0.02, size=size)


def test_channels_batches_and_dask():
    pytest.importorskip("dask")
    rows = np.array([INSIDE + mode(0.3).real, 2 * INSIDE + 50 * mode(0.125).real]) + noise(shape=(2, SIZE))
    data = xr.DataArray(rows, dims=("c", "t"))
    ds = lr.fit(data, shared="c", **BAND)
    assert_modes(ds, [0.105, 0.11])
    np.testing.assert_allclose(ds.amplitude, [[1, 2], [0.4, 0.8]], atol=SIGMA)
    batch = lr.fit(data, 4, dim="t", **BAND)
    assert_modes(batch.isel(c=1).dropna("mode"), [0.105, 0.11])
    xr.testing.assert_allclose(lr.fit(data.chunk(c=1), 4, dim="t", **BAND).frequency.compute(), batch.frequency)


def test_dates_prediction_summary_and_plot():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    y = pd.Series(INSIDE + 100 * mode(0.3).real + noise(), pd.date_range("2020", periods=SIZE, freq="h"))
    ds = lr.fit(y, fmin=2.4, fmax=2.88)
    assert_modes(ds, [24 * 0.105, 24 * 0.11], bins=0.24)
    assert lr.predict(ds, band=0.95).prediction_std.max() < SIGMA
    assert len(lr.summary(ds)) == 2
    lr.plot(ds)
    pyplot.close("all")


@pytest.mark.parametrize("kind", ["gaps", "weights", "uneven", "huber"])
def test_other_samplings_fit_what_lies_outside(kind):
    rng = np.random.default_rng(2)
    t = np.sort(rng.uniform(0, SIZE, 600)) if kind == "uneven" else T
    y = 100 + (mode(0.11, 1, t) + 1e3 * mode(0.125, 0, t) + 30 * mode(0.3, 2, t)).real + noise(shape=len(t))
    if kind in ("gaps", "huber"):
        y[rng.random(SIZE) < 0.02] = np.nan if kind == "gaps" else 200
    options = {"weights": {"weights": rng.uniform(0.5, 2, SIZE)}, "huber": {"loss": "huber"}}.get(kind, {})
    ds = lr.fit(y, x=t, **options, **BAND)
    assert_modes(ds, [0.11])
    assert ds.noise_std == pytest.approx(SIGMA, rel=0.2)


def test_two_axes():
    i, j = np.indices((30, 40))
    inside = np.cos(2 * np.pi * (0.1 * i - 0.2 * j))
    y = inside + 50 * np.cos(2 * np.pi * (0.3 * i + 0.2 * j)) + noise(shape=i.shape)
    ds = lr.fit(y, fmin=[0.05, 0.1], fmax=[0.15, 0.3])
    np.testing.assert_allclose(ds.frequency, [[0.1, -0.2]], atol=1e-4)
    np.testing.assert_allclose(ds.fitted, inside, atol=SIGMA)


def test_through_a_measurement():
    matrix = np.random.default_rng(0).standard_normal((150, 200))
    ds = lr.fit(matrix @ (mode(0.11) + 9 * mode(0.3)).real[:200] + noise(shape=150), measurement=matrix, **BAND)
    np.testing.assert_allclose(ds.fitted, matrix @ mode(0.11).real[:200], atol=SIGMA)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fmin": 0.6}, "Lower fmin"),
        ({"fmin": 0.2, "fmax": 0.1}, "leaves no band"),
        ({"fmin": 0.1, "tau": 1}, "drop fmin"),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        lr.fit(INSIDE, **options)


def test_a_mode_in_every_fifth_bin():
    rng = np.random.default_rng(0)
    frequencies = (np.arange(200) + rng.uniform(0.2, 0.8, 200)) / 400
    y = sum(mode(f, rng.uniform(1, 3)) * np.exp(2j * np.pi * rng.random()) for f in frequencies).real
    assert_modes(lr.fit(y + noise(), fmin=0.1, fmax=0.125), frequencies[40:50])


@pytest.mark.parametrize("missing", [[700], [0, 1, SIZE - 1], list(range(900, 915))])
def test_a_few_gaps_among_more_modes_than_a_whole_fit_holds(missing):
    y = INSIDE + 1e4 * mode(0.123).real + sum(mode(f, 1).real for f in np.linspace(0.2, 0.49, 150)) + noise()
    y[missing] = np.nan
    ds = lr.fit(y, **BAND)
    assert_modes(ds, [0.105, 0.11])
    assert ds.noise_std == pytest.approx(SIGMA, rel=0.2)
