"""The three tasks, against the truth and beside the plain SVD. Run this file to print the documented figures."""

import lrframe_structures as ls
import numpy as np
import pytest
import xarray as xr
from scipy import linalg, optimize, signal


def draw(rng, shape, kind):
    return rng.standard_normal(shape) if kind is float else rng.standard_normal((*np.atleast_1d(shape), 2)) @ [1, 1j]


def distance(found, truth):
    costs = np.abs(np.subtract.outer(found, truth))
    return costs[optimize.linear_sum_assignment(costs)].max()


def sine(a, b):
    return np.sin(linalg.subspace_angles(a[:, None], b[:, None])[0])


def gcd_trial(seed, kind, noise):
    """Return our error, the SVD's, whether we fit at least as well as the truth, and the verdict."""
    rng = np.random.default_rng(seed)
    degree, extra = 1 + seed % 5, rng.integers(1, 9, 2)
    truth = draw(rng, degree + 1, kind)
    clean = [np.convolve(truth, draw(rng, n + 1, kind)) for n in extra]
    p, q = (c / linalg.norm(c) + noise * draw(rng, c.size, kind) / np.sqrt(c.size) for c in clean)
    result = ls.approximate_gcd(p, 1e3 * q, degree)
    np.testing.assert_allclose(np.convolve(result.gcd, result.q_cofactor), result.q_fitted)
    p, q = p / linalg.norm(p), q / linalg.norm(q)
    matrix = np.hstack([linalg.convolution_matrix(p, extra[1] + 1), -linalg.convolution_matrix(q, extra[0] + 1)])
    v, u = np.split(linalg.svd(matrix)[2][-1].conj(), [extra[1] + 1])
    plain = linalg.lstsq(np.vstack([linalg.convolution_matrix(c, degree + 1) for c in (u, v)]), np.r_[p, q])[0]
    bound = sum(linalg.lstsq(linalg.convolution_matrix(truth, c.size - degree), c)[1] for c in (p, q))
    return sine(result.gcd.values, truth), sine(plain, truth), result.misfit <= bound + 1e-20, result.certified


def system_trial(seed, kind, noise, missing=0.0):
    rng = np.random.default_rng(seed)
    order, size = 2 + 2 * (seed % 2), (100, 200, 400)[seed % 3]
    poles = rng.uniform(0.8, 0.95, order // 2) * np.exp(1j * (rng.uniform(0.4, 1.0) + 1.3 * np.arange(order // 2)))
    poles = np.append(poles, poles.conj() * (1 if kind is float else 0.95 * np.exp(-0.2j)))
    u = draw(rng, size + 20, kind)
    clean = np.stack([u, signal.lfilter(draw(rng, order + 1, kind), np.poly(poles), u)])[:, 20:]
    spread = clean.std(axis=1, keepdims=True)
    noisy = clean + noise * spread * draw(rng, clean.shape, kind)
    noisy[rng.random(noisy.shape) < missing] = np.nan
    result = ls.identify_system(*noisy, order, noise_ratio=spread[0, 0] / spread[1, 0])
    matrix = np.hstack(np.lib.stride_tricks.sliding_window_view(noisy / spread, order + 1, axis=1))
    kernel = linalg.svd(matrix[~np.isnan(matrix).any(axis=1)])[2][-1].conj()
    bound = np.nansum(np.abs((noisy - clean) / spread * spread[1]) ** 2)
    errors = distance(result.poles.values, poles), distance(np.roots(kernel[:order:-1]), poles)
    return *errors, result.misfit <= bound + 1e-6, result.certified


def direction_trial(seed, kind, noise, snapshots=100):
    rng = np.random.default_rng(seed)
    sensors, sources = (8, 12, 16)[seed % 3], 2 + seed % 2
    angles = rng.uniform(-40, 10) + rng.uniform(8, 20) * np.arange(sources)
    if kind is float:  # a real covariance is that of mirrored sources
        angles, sources = np.array([-1, 1]) * rng.uniform(5, 40), 2
    waves = np.exp(1j * np.pi * np.outer(np.arange(sensors), np.sin(np.radians(angles))))
    x = waves @ draw(rng, (sources, snapshots), complex) + noise * draw(rng, (sensors, snapshots), complex)
    covariance = np.cov(x).real if kind is float else np.cov(x)
    result = ls.find_directions(covariance, sources)
    basis = linalg.svd(covariance)[0][:, :sources]
    plain = np.degrees(np.arcsin(np.angle(linalg.eigvals(linalg.lstsq(basis[:-1], basis[1:])[0])) / np.pi))
    floor_is_right = abs(result.noise_power / (2 * noise**2) - 1) < 2.5 / np.sqrt(snapshots)
    return distance(result.angle.values, angles), distance(plain, angles), floor_is_right, result.certified


CASES = [  # trial, its settings, the largest median error, and the largest ratio to the SVD's
    (gcd_trial, (1e-6,), 2e-6, 1.1),
    (gcd_trial, (1e-2,), 2e-2, 1.1),
    (system_trial, (0.01,), 3e-3, 0.9),
    (system_trial, (0.2,), 5e-2, 0.9),
    (system_trial, (0.05, 0.1), 1e-2, 0.6),
    (direction_trial, (0.1,), 0.05, 1.1),
    (direction_trial, (2.0,), 1.0, 1.1),
    (direction_trial, (0.3, 10), 0.5, 1.1),
]


def measure(trial, settings, kind, seeds):
    return np.array([[float(x) for x in trial(seed, kind, *settings)] for seed in range(seeds)]).T


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("trial, settings, limit, ratio", CASES)
def test_the_truth_comes_back(trial, settings, limit, ratio, kind):
    ours, plain, sound, certified = measure(trial, settings, kind, 12 if trial is direction_trial else 6)
    assert np.median(ours) < limit
    assert np.mean(np.log(ours / plain)) < np.log(ratio)
    assert sound.all()
    if settings in [(1e-6,), (0.1,)]:
        assert certified.all()


def test_a_certified_gcd_is_the_best_on_a_grid():
    roots = np.tan(np.linspace(-1.57, 1.57, 20_001))
    verdicts = []
    for seed in range(16):
        pair = [c / linalg.norm(c) for c in np.random.default_rng(seed).standard_normal((2, 4))]
        best = (sum(np.polyval(c, roots) ** 2 for c in pair) / np.polyval(np.ones(4), roots**2)).min()
        result = ls.approximate_gcd(*pair, 1)
        assert result.misfit <= best + 1e-12 or (not result.certified and result.reason)
        verdicts.append(bool(result.certified))
    assert any(verdicts) and not all(verdicts)


@pytest.mark.parametrize("roots", [[1, 2], [-1j, 1j]])
def test_a_larger_common_factor_is_returned_whole(roots):
    result = ls.approximate_gcd(np.poly([*roots, 3]), np.poly([*roots, 5]), 1)
    assert distance(result.roots.values, roots) < 1e-8 and result.roots.size == 2


def test_exact_records_give_coefficients_labels_and_honest_gaps():
    clean = np.random.default_rng(0).standard_normal(80)
    b, a = [0, 2, 1], [1, -1.2, 0.7]
    u, y = (xr.DataArray(x.copy(), {"time": np.arange(80) / 2}) for x in (clean, signal.lfilter(b, a, clean)))
    truth = y.copy()
    y[10:13] = y[40:48] = u[40:48] = np.nan
    result = ls.identify_system(u, y, 2, noise_ratio=1e-3)
    np.testing.assert_allclose([result.numerator, result.denominator], [b, a], atol=1e-5)
    xr.testing.assert_allclose(result.y_fitted[:40], truth[:40], atol=1e-4)
    assert result.u_fitted[42:46].isnull().all() and y.isnull().sum() == 11
    assert result.converged and not result.certified


@pytest.mark.parametrize("floor", [0, 3])
def test_an_exact_covariance_gives_powers_and_floor(floor):
    waves = np.exp(0.8j * np.pi * np.outer(np.arange(7), np.sin(np.radians([-30, 5, 12]))))
    result = ls.find_directions(waves * [1, 2, 4] @ waves.conj().T + floor * np.eye(7), 3, spacing=0.4)
    np.testing.assert_allclose(
        [*result.angle, *result.power, result.noise_power], [-30, 5, 12, 1, 2, 4, floor], 0, 1e-6
    )
    assert result.certified


if __name__ == "__main__":
    for trial, settings, *_ in CASES:
        for kind in float, complex:
            ours, plain, sound, certified = measure(trial, settings, kind, 40)
            print(trial.__name__, settings, kind.__name__, end=" ")
            print(f"median {np.median(ours):.2g} (SVD {np.median(plain):.2g})", end=" ")
            print(f"worst {ours.max():.2g} ({plain.max():.2g}) sound {sound.sum():.0f} certified {certified.sum():.0f}")
