"""lr.fit and lr.predict on uneven axes, N-D grids, domains and tracks."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lrframe as lr

from signals import SIGNAL, X, model, noise_std, noisy, only, table


def random_modes(rng, count, ndim, cycles):
    exponents = rng.uniform(-2, 0.5, (count, ndim)) + 2j * np.pi * rng.uniform(-cycles, cycles, (count, ndim))
    return exponents, rng.uniform(1, 2, count) * np.exp(1j * rng.uniform(-3, 3, count))


def assert_modes(ds, exponents, real=False):
    found = (2j * np.pi * ds.frequency - ds.damping).values.reshape(-1, exponents.shape[1])
    if real:
        exponents = np.where(exponents[:, :1].imag < 0, exponents.conj(), exponents)
    assert len(found) == len(exponents)
    assert np.abs(found[:, None] - exponents).max(2).min(0).max() < 1e-8


def mesh(*sizes):
    axes = {f"a{k}": np.linspace(0, 1, n) for k, n in enumerate(sizes)}
    return axes, np.stack(np.meshgrid(*axes.values(), indexing="ij"), -1)


@pytest.mark.slow
@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("geometry", ["line", "scatter", "disc", "cube", "holes", "uneven product"])
def test_noise_free_modes_come_back(geometry, seed, real):
    rng = np.random.default_rng(seed)
    if geometry in ("line", "scatter"):
        points = rng.random((200, 1 if geometry == "line" else 2))
        exponents, amplitudes = random_modes(rng, 3, points.shape[1], 150 if geometry == "line" else 8)
        data, options = np.exp(points @ exponents.T) @ amplitudes, {"x": points}
    else:
        axes, points = mesh(12, 10, 9) if geometry == "cube" else mesh(31, 31)
        if geometry == "uneven product":
            axes["a1"] = np.sort(rng.random(31))
            points[..., 1] = axes["a1"]
        exponents, amplitudes = random_modes(rng, 3, len(axes), 3.5 if geometry == "cube" else 12)
        exponents[1, 0] = exponents[0, 0]  # two modes that one axis cannot tell apart
        data, options = xr.DataArray(np.exp(points @ exponents.T) @ amplitudes, axes), {"dim": list(axes)}
        if geometry in ("disc", "holes"):
            data = data.where(
                np.linalg.norm(points - 0.5, axis=-1) < 0.51 if geometry == "disc" else rng.random((31, 31)) < 0.4
            )
    ds = lr.fit(data.real if real else data, 6 if real else 3, **options)
    assert_modes(ds, exponents, real)
    new = rng.random((7, exponents.shape[1]))
    truth = np.exp(new @ exponents.T) @ amplitudes
    np.testing.assert_allclose(lr.predict(ds, x=new), truth.real if real else truth, atol=1e-8)
    np.testing.assert_allclose(lr.predict(ds), ds.fitted, atol=1e-9)


@pytest.mark.parametrize("geometry", ["square", "cube", "disc", "corner"])
def test_certificate_on_grids_and_domains(geometry):
    rng = np.random.default_rng(1)
    axes, points = mesh(12, 10, 9) if geometry == "cube" else mesh(41, 41)
    exponents, amplitudes = random_modes(rng, 3, len(axes), 3.5)
    data = xr.DataArray(noisy(np.exp(points @ (exponents / 2 + 0.5j * exponents.imag).T) @ amplitudes, 30, rng), axes)
    if geometry in ("disc", "corner"):
        data = data.where(np.linalg.norm(points - 0.52, axis=-1) < 0.45 if geometry == "disc" else points.min(-1) < 0.7)
    assert lr.fit(data, 3, dim=list(axes)).certified
    fewer = lr.fit(data, 2, dim=list(axes))
    assert 0 <= fewer.gap <= fewer.misfit
    holed = lr.fit(data.where(rng.random(data.shape) < 0.9), 3, dim=list(axes))
    assert not holed.certified and np.isnan(holed.gap)


@pytest.mark.parametrize("snr", [10, 0])
def test_noisy_gap(snr):
    rng = np.random.default_rng(snr)
    outside = np.flatnonzero(np.abs(X) > 0.1)
    runs = [only(noisy(SIGNAL, snr, rng), rng.choice(outside, 129, replace=False)) for _ in range(100)]
    ds = lr.fit(xr.DataArray(runs, {"x": X}, ("run", "x")), 4, dim="x")
    assert np.sqrt((np.abs(ds.fitted - SIGNAL) ** 2).mean()) <= 0.30 * noise_std(SIGNAL, snr)


def test_variable_star():
    star = table("star/LINEAR_11375941.csv")
    ds = lr.fit(star.mag.values, 2, x=star.t.values, weights=star.magerr.values**-2, trend=0, damped=False)
    assert 24 / ds.frequency.item() == pytest.approx(2.58014, abs=1e-4) and ds.damping == 0


@pytest.mark.filterwarnings("ignore:The cycle near .* wanders")  # as the ice ages do
def test_ice_ages():
    record = table("paleo/lr04.csv")
    periods = 1 / lr.fit(record.d18o.values, 10, x=record.age_ka.values, trend=3).frequency
    assert (abs(periods - 41) < 1).any() and (abs(periods - 100) < 8).any()


@pytest.mark.parametrize(
    "jitter", [lambda x: x.astype(np.float32), lambda x: x.round(4), lambda x: np.cumsum(np.full(257, 1 / 3)) / 4]
)
def test_rounding_jitter_is_an_even_grid(jitter):
    data, x = noisy(SIGNAL, 20, np.random.default_rng(0)), 7 + np.arange(257) / 12
    ds = lr.fit(data, 4, x=jitter(x))
    np.testing.assert_allclose(ds.frequency, lr.fit(data, 4, x=x).frequency, rtol=1e-6)
    assert ds.certified


def test_true_jitter_is_honoured():
    x = np.arange(200) + np.random.default_rng(0).uniform(-0.03, 0.03, 200)
    assert_modes(lr.fit(np.cos(2.2 * x) + 1e-3 * np.cos(x), 4, x=x), np.array([[2.2j], [1j]]))


def test_absent_rows_are_gaps_in_any_order():
    rng = np.random.default_rng(0)
    data, rows = noisy(SIGNAL, 10, rng), np.r_[256, 0, rng.permutation(np.arange(1, 256))[:150]]
    absent, gappy = lr.fit(data[rows], 4, x=X[rows]), lr.fit(only(data, rows), 4, x=X)
    np.testing.assert_allclose(absent.fitted.values, gappy.fitted.values[rows], atol=1e-9)
    assert absent.certificate == gappy.certificate


def test_uneven_repeated_dates():
    rng = np.random.default_rng(0)
    seconds = rng.choice(rng.integers(0, 86400 * 30, 150), 200)
    series = pd.Series(np.cos(2 * np.pi * seconds / 44712), pd.Timestamp("2021-03-01") + pd.to_timedelta(seconds, "s"))
    ds = lr.fit(series, 2, unit="h")
    assert 1 / ds.frequency.item() == pytest.approx(12.42, abs=1e-9)
    assert lr.predict(ds, time="2021-03-01").item() == pytest.approx(1)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("case", ["every third", "sparse integers", "chessboard", "straight track"])
def test_the_lowest_alias_is_reported(case, real):
    rng, options = np.random.default_rng(0), {}
    if case == "every third":
        x, lowest = np.arange(120.0)[:, None], [0.06]
        data = only(np.exp(2j * np.pi * (0.06 + 1 / 3) * x[:, 0]), slice(1, None, 3))
    elif case == "sparse integers":
        x, lowest = 2.0 * rng.choice(30000, (60, 1), replace=False), [0.03]
        data, options = np.exp(2j * np.pi * 0.53 * x[:, 0]), {"x": x, "fmax": 2}
    elif case == "chessboard":
        x, lowest = np.indices((12, 12)).reshape(2, -1).T, [0.1, 0.15]
        data = np.where(x.sum(1) % 2, np.exp(2j * np.pi * x @ [-0.4, -0.35]), np.nan).reshape(12, 12)
    else:
        x, lowest = np.outer(rng.random(200), [3, 4]), [1.2, 1.6]
        data, options = np.exp(2j * np.pi * x @ [2, 1]), {"x": x}
    data = data.real if real else data
    ds = lr.fit(data, 1 + real, **options)
    np.testing.assert_allclose(ds.frequency.values.ravel(), lowest, atol=1e-8)
    assert np.nanmax(np.abs(model(ds, x - x.min(0)) - data.ravel())) < 1e-7


@pytest.mark.parametrize("x", [np.arange(300.0), np.random.default_rng(0).uniform(0, 300, 300)])
def test_fmax_bounds_the_search(x):
    data = 2 * np.cos(2 * np.pi * 0.3 * x) + np.cos(2 * np.pi * 0.05 * x)
    assert lr.fit(data, 2, x=x, fmax=0.2).frequency.item() == pytest.approx(0.05, abs=1e-3)
    assert lr.fit(data, 2, x=x).frequency.item() == pytest.approx(0.3, abs=1e-3)


def test_a_track_by_the_names_of_its_coordinates_and_a_map_from_it():
    s = np.linspace(0, 1, 600)
    lon, lat = np.sin(9 * s), np.cos(7 * s)
    track = xr.DataArray(1 + lon + np.cos(20 * lon - 9 * lat), {"lon": ("obs", lon), "lat": ("obs", lat)}, "obs")
    ds = lr.fit(track, 2, x=["lon", "lat"], trend=1)
    image = lr.predict(ds, lon=np.linspace(-1, 1, 5), lat=np.linspace(-1, 1, 4))
    assert image.dims == ("lon", "lat") and list(ds.axis.values) == ["lon", "lat"]
    np.testing.assert_allclose(image, 1 + image.lon + np.cos(20 * image.lon - 9 * image.lat), atol=1e-8)
    np.testing.assert_allclose(lr.predict(ds, lon=track.lon, lat=track.lat), track, atol=1e-8)
    with pytest.raises(TypeError, match="no axis 'time'"):
        lr.predict(ds, time=[1])


@pytest.mark.parametrize(
    ("size", "options"),
    [
        (10**6, {"rank": 4, "method": "fixed_point"}),
        (10**6, {"rank": 10**5}),
        (50, {"rank": 2, "fmax": 1e13, "x": np.sqrt(np.arange(50))}),
    ],
)
def test_what_cannot_fit_in_memory_is_refused(size, options):
    with pytest.raises(MemoryError, match=r"needs about .* GB.*(Lower|Pass)"):
        lr.fit(np.cos(np.arange(size)), **options)


@pytest.mark.parametrize("nights", [60, 800])
def test_nightly_samples_do_not_give_a_daily_alias(nights):
    rng = np.random.default_rng(0)
    x = (np.arange(nights)[:, None] + rng.uniform(0, 0.12, (nights, 3))).ravel()
    truth = rng.uniform(2, 8, 8)
    runs = np.cos(2 * np.pi * truth[:, None] * x) + 0.1 * rng.standard_normal((8, len(x)))
    ds = lr.fit(xr.DataArray(runs, {"x": x}, ("run", "x")), 2, dim="x", damped=False)
    np.testing.assert_allclose(ds.frequency[:, 0], truth, atol=1e-3)
