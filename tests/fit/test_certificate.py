"""The certificate is strong enough, and never false."""

import numpy as np
import pytest
import xarray as xr

import lrframe as lr
from lrframe.modes.certificate.claims import Claim
from lrframe.modes.certificate.proof import gaps, minimises_envelope
from lrframe.modes.least_squares.refinement import refine, residuals
from lrframe.sampling.grid import Grid
from lrframe.sampling.record import Record

from signals import SIGNAL, noisy


@pytest.mark.filterwarnings("ignore:.* results may mislead:lrframe.FitWarning")
@pytest.mark.parametrize(("snr", "norm", "share"), [(20, "l2", 0.98), (10, "l2", 0.9), (0, "frobenius", 0.9)])
def test_share_of_certified_runs(snr, norm, share):
    runs = xr.DataArray(noisy(SIGNAL, snr, np.random.default_rng(0), 200), dims=("run", "x"))
    ds = lr.fit(runs, 4, dim="x", norm=norm)
    assert ds.certified.mean() >= share
    assert ((ds.gap == 0) == ds.certified).all()


def many_start_misfit(data, weights, rank, rng, starts=60):
    """The least misfit of complex exponentials that Gauss-Newton finds from random poles."""
    t, root = np.arange(len(data))[:, None], np.sqrt(weights)
    target = (root * data)[:, None]

    def misfit(exponents):
        columns = root[:, None] * np.exp(exponents[:, None] * (t - t.max() * (exponents.real > 0)[:, None]))
        basis = np.linalg.qr(columns)[0]
        rest = target - basis @ (basis.mT.conj() @ target)
        slopes = t * columns - basis @ (basis.mT.conj() @ (t * columns))
        gram = columns.mT.conj() @ columns + 1e-12 * np.eye(rank)
        slopes = slopes * np.linalg.solve(gram, columns.mT.conj() @ target).mT
        step = np.linalg.solve(slopes.mT.conj() @ slopes + 1e-12 * np.eye(rank), slopes.mT.conj() @ rest)[..., 0]
        return np.sum(np.abs(rest) ** 2, (1, 2)), step / np.maximum(np.abs(step), 1)

    exponents = rng.normal(0, 0.4, (starts, rank)) + 1j * rng.uniform(-np.pi, np.pi, (starts, rank))
    (least, step), length = misfit(exponents), np.ones((starts, 1))
    for _ in range(25):
        trial = exponents + length * step
        value, next_step = misfit(trial)
        better = (value < least)[:, None]
        exponents, step = np.where(better, trial, exponents), np.where(better, next_step, step)
        least, length = np.minimum(least, value), np.where(better, np.minimum(2 * length, 1), length / 3)
    return least.min()


def small_problem(rng):
    size, rank = rng.integers(7, 22), rng.integers(1, 4)
    t = np.arange(size)
    exponents = rng.normal(0, 0.08, rank) + 1j * rng.uniform(-np.pi, np.pi, rank)
    signal = np.exp(np.outer(t, exponents)) @ (rng.standard_normal(rank) + 1j * rng.standard_normal(rank))
    data = noisy(signal.real if rng.random() < 0.3 else signal, rng.uniform(-3, 30), rng)
    return data, rng.uniform(0.5, 3, size) if rng.random() < 0.3 else np.ones(size), int(rank)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Modes cancel:lrframe.FitWarning")
@pytest.mark.filterwarnings("ignore::lrframe.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(10))
def test_no_search_beats_a_fit_by_more_than_its_gap(seed):
    rng, certified = np.random.default_rng(seed), 0
    for _ in range(100):
        data, weights, rank = small_problem(rng)
        norm = rng.choice(["l2", "frobenius"])
        ds = lr.fit(data, rank, weights=weights, norm=norm)
        ramp = np.arange(1, len(data) + 1)
        weights = weights * (np.minimum(ramp, ramp[::-1]) if norm == "frobenius" else 1)
        ours = float(np.sum(weights * np.abs(ds.residual) ** 2))
        assert ds.misfit == pytest.approx(ours)
        assert many_start_misfit(data, weights, rank, rng) >= ours * (1 - 1e-8) - ds.gap
        certified += bool(ds.certified)
    assert 20 < certified < 100


@pytest.mark.slow
@pytest.mark.parametrize("size", [15, 120])
def test_the_gap_of_any_point_covers_its_distance_from_the_optimum(size):
    """Local minima and unconverged points are where a false proof would show."""
    rng, t = np.random.default_rng(size), np.arange(size)
    data = noisy(np.exp(0.7j * t) + 0.98 * np.exp(-1.9j * t) + 0.97 * np.exp(2.6j * t), 30, rng)
    record = Record(Grid((size,)), data[None, None], None, np.zeros((0, size)))
    starts = 1j * (size - 1) * np.array([[0.7, -1.9], [0.7, 2.6], [-1.9, 2.6], *rng.uniform(-3, 3, (30, 2))])[..., None]
    fits = [fit for steps in (200, 1, 0) for fit in refine(record, starts, damped=True, tol=1e-13, max_iter=steps)]
    fits = [fit for fit in fits if fit.misfit < np.inf]
    misfits = np.array([fit.misfit for fit in fits])
    for norm in ("l2", "frobenius"):  # the norm picks the order in which scalings are tried
        found = [gaps(norm, Claim.of(record, [fit], residuals(record, [fit])))[0] for fit in fits]
        assert (misfits - found <= misfits.min() * (1 + 1e-8)).all()


@pytest.mark.parametrize(
    ("options", "word"),
    [({"loss": "huber"}, "robust"), ({"weights": np.arange(257) % 3}, "gaps"), ({"certify": False}, "requested")],
)
def test_the_result_says_why_there_is_no_proof(options, word):
    ds = lr.fit(noisy(SIGNAL, 20, np.random.default_rng(0)), 4, **options)
    assert not ds.certified and np.isnan(ds.gap) and word in ds.certificate.item()


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("region", ["square", "oblong", "disc"])
@pytest.mark.parametrize("rate", [-3, 0, 3])
def test_the_proof_sees_the_true_singular_values_in_two_dimensions(rate, region, real):
    """An exact fit minimises the envelope's problem just while tau is at most its least singular value."""
    grid = Grid((21, 24 if region == "oblong" else 21))
    modes = rate * np.array([[1, 0.5], [-0.3, 1]]) + 1j * np.array([[20, 9], [-12, 31]])
    inside = np.linalg.norm(grid.positions - [0.58, 0.45], axis=1) < (0.38 if region == "disc" else 9)
    data = np.exp(grid.positions @ modes.T) @ [1, 0.4] * inside
    data, modes = (data.real, np.vstack([modes, modes.conj()])) if real else (data, modes)
    record = Record(grid, data[None, None], None if inside.all() else 1.0 * inside[None], np.zeros((0, grid.size)))
    fits = refine(record, modes[None], damped=True, tol=1e-13, max_iter=9)
    claim = Claim.of(record, fits, residuals(record, fits)).cropped(True)
    products, corner = claim.products, np.argwhere(inside.reshape(grid.shape)).min(0)
    cells = np.argwhere(products.rows.mask)[:, None] + np.argwhere(products.columns.mask) + corner
    least = np.linalg.svd(data.reshape(grid.shape)[cells[..., 0], cells[..., 1]])[1][len(modes) - 1]
    assert [minimises_envelope("l2", claim, share * least) for share in (0.999, 1.001)] == [True, False]
