"""Options combine, and each caveat and variable means the same whichever of them are given."""

import itertools
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import lrframe as lr

from signals import red_noise

pytestmark = pytest.mark.filterwarnings("ignore::lrframe.FitWarning")  # the tests read them from the result

SIZE = 600
T = np.arange(SIZE)
BLUR = lfilter([0.75, 0.25], [1], np.eye(SIZE), axis=0)
NOISE = 0.1 * np.random.default_rng(0).standard_normal((2, SIZE))
OPTIONS = {
    "rank": {"rank": 2},
    "max_rank": {"max_rank": 6},
    "tau": {"tau": 100.0},
    "undamped": {"damped": False},
    "trend": {"trend": 1},
    "frequencies": {"frequencies": [0.21]},
    "fmax": {"fmax": 0.3},
    "band": {"fmin": 0.08, "fmax": 0.12},
    "harmonics": {"harmonics": 2},
    "huber": {"loss": "huber"},
    "white": {"noise": "white"},
    "frobenius": {"norm": "frobenius"},
    "fixed_point": {"method": "fixed_point"},
    "weights": {"weights": xr.DataArray(1 + T % 3 / 2, dims="t")},
    "shared": {"shared": "channel"},
    "measurement": {"measurement": BLUR},
    "gaps": {"gaps": True},
    "uneven": {"uneven": True},
}
# The paper's iteration and its norm belong to the Hankel matrix of one series' own samples, at all frequencies. Its
# rank cannot tie overtones, keep modes undamped or be given twice, and its misfit is a sum of squares.
ON_THE_MATRIX = ("band", "harmonics", "measurement", "shared")
REFUSED = {
    *itertools.product(("tau", "fixed_point"), (*ON_THE_MATRIX, "huber")),
    *itertools.product(("frobenius",), (*ON_THE_MATRIX, "uneven")),
    ("tau", "rank"),
    ("tau", "undamped"),
}


def fit(signal, gaps=False, uneven=False, keep=True, **options):
    """The fit to noisy samples of ``signal(t)``, as the options ask for them."""
    t = T + uneven * np.random.default_rng(1).uniform(-0.45, 0.45, SIZE) * (T > 0)
    clean = BLUR @ signal(T) if "measurement" in options else signal(t)
    values = np.where(
        keep & ~(gaps & (np.random.default_rng(2).random(SIZE) < 0.1)), np.outer([1, -2], clean) + NOISE, np.nan
    )
    data = xr.DataArray(values, {"t": t}, ("channel", "t"))
    grid = {"grid": {"signal": T}} if "measurement" in options else {}
    return lr.fit(data if "shared" in options else data[0], **grid, **options)


def tone(t):
    return np.cos(2 * np.pi * 0.1 * t + 1)


@pytest.mark.slow
@pytest.mark.parametrize("pair", list(itertools.combinations(OPTIONS, 2)), ids="+".join)
def test_each_pair_of_options_works_or_is_refused_for_a_reason(pair):
    options = OPTIONS[pair[0]] | OPTIONS[pair[1]]
    if {pair, pair[::-1]} & REFUSED:
        with pytest.raises(ValueError, match=r"Drop|Pass|Use|lr\.solve"):
            fit(tone, **options)
        return
    ds = fit(tone, **options)
    assert ds["rank"] == 2 and ds.status == "ok" and ds.caveats == ""
    assert abs(ds.frequency[0] - 0.1) < 4 * ds.frequency_std[0] < 2e-4
    np.testing.assert_allclose(ds.amplitude[0], [1, 2][: ds.amplitude[0].size], atol=0.06)
    np.testing.assert_allclose(ds.noise_std, 0.1, rtol=0.2)


ROUTES = {
    "plain": {},
    "narrow band": {"fmin": 0.06, "fmax": 0.16},
    "wide band": {"fmin": 0.06, "fmax": 0.16, "gaps": True},
    **{name: OPTIONS[name] for name in ("harmonics", "huber", "shared", "measurement", "uneven")},
    "all": OPTIONS["harmonics"] | OPTIONS["huber"] | OPTIONS["shared"] | OPTIONS["measurement"],
}
CAVEATS = {
    "max_rank=2": (lambda t: tone(t) + np.cos(0.83 * t), {"max_rank": 2}),
    "found": (lambda t: 0 * t, {}),
    "starts late": (lambda t: 3 * (t > 200) * np.exp((200 - t) / 150) * tone(t), {"rank": 2}),
    "cancel": (lambda t: (t / 3 - 100) * tone(t), {"rank": 4}),
    "alias": (tone, {"rank": 2, "damped": False, "keep": (T < 12) | (T >= SIZE - 12)}),
}


@pytest.mark.slow
@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("words", CAVEATS)
def test_each_caveat_is_given_on_each_route(words, route):
    signal, options = CAVEATS[words]
    with warnings.catch_warnings(action="ignore", category=lr.ConvergenceWarning):  # modes that cancel never settle
        assert words in fit(signal, **options, **ROUTES[route]).caveats.item()


@pytest.mark.parametrize("route", ROUTES)
def test_a_channel_that_is_too_short_is_named_on_each_route(route):
    weights = xr.DataArray([np.ones(SIZE), T == 300], dims=("channel", "t"))
    ds = fit(tone, rank=2, **ROUTES[route] | {"weights": weights, "shared": "channel"})
    assert "too few samples get NaN (1 of 2)" in ds.caveats.item()
    np.testing.assert_allclose(ds.amplitude[0], [1, np.nan], atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("missing", [0, 0.15])
@pytest.mark.parametrize(
    "options", [{}, {"rank": 0, "trend": 1, "frequencies": [1 / 12]}, {"fmin": 0.05, "fmax": 0.45}], ids=str
)
def test_a_series_gets_the_same_answer_alone_as_in_a_batch(options, missing):
    rng, t = np.random.default_rng(0), np.arange(360)
    cycles = rng.integers(0, 2, (12, 3)) @ np.cos(2 * np.pi * t / [[12], [6], [41]])
    data = xr.DataArray(15 + cycles + 0.4 * red_noise(rng, 12, 360), dims=("cell", "t")).where(
        rng.random((12, 360)) >= missing
    )
    together = lr.fit(data, dim="t", **options)
    for row, series in enumerate(data):
        alone = lr.fit(series, **options)
        own = together.isel(cell=row, mode=slice(alone.sizes["mode"]))
        assert own["rank"] == alone["rank"] and own.caveats == alone.caveats
        for name in ("fitted", "frequency", "frequency_std", "amplitude_std", "noise_std"):
            np.testing.assert_allclose(own[name], alone[name], rtol=1e-5, atol=1e-7)


def test_the_noise_of_a_band_is_that_around_it_however_many_samples_are_missing():
    rng, t = np.random.default_rng(0), np.arange(4000)
    data = np.cos(0.5 * t) + lfilter([0.02], [1, -0.98], rng.standard_normal(4000))
    expected = 0.02 / abs(1 - 0.98 * np.exp(0.5j))
    for step in (4000, 90):
        ds = lr.fit(np.where(t % step == 45, np.nan, data), fmin=0.075, fmax=0.085)
        assert ds.noise_std == pytest.approx(expected, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize(("period", "rail"), [(101.7, 0.7), (46.7, 0.5), (23.1, 0.6)])
def test_a_tone_whose_peaks_are_masked_is_found_and_restored(period, rail):
    truth = np.sin(2 * np.pi * np.arange(1200) / period + 1)
    data = truth + np.random.default_rng(0).normal(0, 0.01, 1200)
    data[abs(data) > rail] = np.nan
    for rank in (None, 2):
        assert 1 / lr.fit(data, rank).frequency[0] == pytest.approx(period, rel=1e-3)
    assert abs(lr.fill(data) - truth).max() < 0.05


def test_too_few_samples_for_the_harmonics_are_not_taken_for_no_signal():
    x = np.sort(np.random.default_rng(0).uniform(0, 40, 20))
    assert "lower harmonics" in lr.fit(np.cos(0.7 * x) + NOISE[0, :20], x=x, harmonics=10).caveats.item()


def test_a_channel_that_cannot_see_the_mean_spoils_no_other():
    transform = np.fft.fft(np.eye(64), norm="ortho")
    data = np.outer([1, 2, 3], transform @ (2 + np.exp(0.6j * T[:64]))) + NOISE[0, :192].reshape(3, 64) * 1j ** T[:64]
    data[0, 0] = np.nan
    ds = lr.fit(xr.DataArray(data, dims=("channel", "k")), shared="channel", measurement=transform, harmonics=2)
    mean = ds.isel(mode=int(abs(ds.frequency).argmin("mode")))
    assert abs(2 * np.pi * ds.frequency - 0.6).min() < 1e-3
    assert (abs(mean.amplitude - [2, 4, 6]) < 4 * mean.amplitude_std).all() and mean.amplitude_std[1:].max() < 0.05
