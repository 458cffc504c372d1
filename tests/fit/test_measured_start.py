"""Modes through a measurement, and the start that they give the engine."""

import numpy as np
import pylops
import pytest
from scipy import optimize

import lrframe as lr
from lrframe.engine.problem import Problem
from lrframe.modes.iteration.start import modal_start
from lrframe.modes.least_squares.projection import project
from lrframe.sampling import indirect
from lrframe.sampling.grid import Grid
from lrframe.sampling.periodogram import scans
from lrframe.sampling.record import Record
from lrframe.support.linear import LinearMap, noise

pytestmark = pytest.mark.filterwarnings("error")


def modes_of(problem, axes, rank):
    found = modal_start(problem, axes, rank)
    return None if found is None else found.generator


def blur(size):
    kernel = np.exp(-0.5 * (np.arange(-7, 8) / 2) ** 2)
    return pylops.signalprocessing.Convolve1D(size, kernel / kernel.sum(), offset=7)


def kept(rng):
    return pylops.Restriction(256, np.sort(rng.choice(256, 100, replace=False)))


MEASUREMENTS = {
    "kept": kept,
    "blur": lambda rng: blur(256),
    "derivative": lambda rng: pylops.FirstDerivative(256),
    "stacked": lambda rng: pylops.VStack([kept(rng), pylops.FirstDerivative(256)]),
    "random": lambda rng: pylops.MatrixMult(rng.standard_normal((60, 256))),
    "kept of a blur": lambda rng: kept(rng) @ blur(256),
}


def modes(size, frequencies, real=True):
    """A sum of damped exponentials, or its real part."""
    time = np.arange(size)[:, None] / size
    columns = np.exp(time * (2j * np.pi * size * np.array(frequencies) - 1))
    total = columns @ (0.8j ** np.arange(len(frequencies)))
    return total.real if real else total


def noisy(rng, clean, level=0.02):
    return clean + level * clean.std() * noise(rng, clean.size, np.iscomplexobj(clean)).reshape(clean.shape)


def posed(measurement, data, rank, weights=None, structure=None):
    structure = lr.structures.Hankel(measurement.shape[1]) if structure is None else structure
    return Problem(structure, measurement, lr.penalties.FixedRank(rank), data, weights)


def assert_optimal(problem, start, rank, truth=None):
    """The start has the rank, the gradient is orthogonal to the matrices of that rank, and the truth is no better."""
    assert start.dtype == problem.space.dtype
    left, values, right = np.linalg.svd(problem.space.lift(start))
    assert values[rank] < 1e-12 * values[0]
    units = np.eye(start.size, dtype=start.dtype)
    normal = [(left[:, rank:].conj().T @ problem.space.lift(unit) @ right[rank:].conj().T).ravel() for unit in units]
    _, sizes, directions = np.linalg.svd(np.linalg.qr(np.array(normal).T, mode="r"))
    tangent = directions[np.count_nonzero(sizes > 1e-7) :]
    assert len(tangent) > rank
    assert np.linalg.norm(tangent @ (problem.target - problem.normal(start))) < 1e-11 * np.linalg.norm(problem.target)
    assert truth is None or problem.misfit(start) <= problem.misfit(truth.ravel() / problem.unit)


@pytest.mark.slow
@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("name", MEASUREMENTS)
def test_the_misfit_is_as_low_as_the_truths(name, real):
    rng = np.random.default_rng(0)
    measurement = MEASUREMENTS[name](rng)
    truth = modes(256, [0.05, 0.12, 0.21] if real else [0.05, 0.12, 0.21, -0.03, -0.1, -0.17], real)
    problem = posed(measurement, noisy(rng, measurement.todense() @ truth), 6)
    assert problem.misfit(modes_of(problem, (0,), 6)) <= problem.misfit(truth / problem.unit)


def test_it_agrees_with_scipys_least_squares_from_the_truth():
    rng, time = np.random.default_rng(1), np.arange(64)
    matrix, weights = rng.standard_normal((80, 64)), rng.uniform(0.2, 3, 80)

    def signal(p):
        return p[0] * np.exp(-p[1] * time) * np.cos(p[2] * time + p[3]) + p[4] * np.exp(-p[5] * time)

    truth = [1, 0.01, 0.7, 1, 2, 0.05]
    data = noisy(rng, matrix @ signal(truth), 0.1)
    found = optimize.least_squares(lambda p: weights**0.5 * (matrix @ signal(p) - data), truth, xtol=1e-14, ftol=1e-14)
    problem = posed(matrix, data, 3, weights)
    np.testing.assert_allclose(modes_of(problem, (0,), 3) * problem.unit, signal(found.x), atol=1e-7)


@pytest.mark.parametrize("dense", [True, False])
@pytest.mark.parametrize("kind", ["real", "complex", "real-linear"])
def test_it_is_stationary_with_weights_and_gaps(kind, dense, monkeypatch):
    monkeypatch.setattr(indirect, "_SETTINGS", indirect._SETTINGS._replace(**{} if dense else {"dense": 0}))
    rng = np.random.default_rng(2)
    if kind == "real-linear":
        measurement = pylops.signalprocessing.FFT(64, nfft=160, real=True, dtype="float64")
    else:
        matrix = noise(rng, 90 * 64, kind == "complex").reshape(90, 64)
        measurement = pylops.MatrixMult(matrix, dtype=matrix.dtype)
    truth = modes(64, [0.1, 0.3, -0.2, 0.02] if kind == "complex" else [0.1, 0.3], kind != "complex")
    data = noisy(rng, measurement @ truth)
    data[[3, 40]] = np.nan
    problem = posed(measurement, data, 4, rng.uniform(0.5, 2, data.size))
    assert problem.space.is_complex == (kind == "complex")
    assert_optimal(problem, modes_of(problem, (0,), 4), 4, truth)


@pytest.mark.parametrize("diagonal", [True, False])
@pytest.mark.parametrize(("gain", "weight"), [(1e-60, 1), (1e60, 1e-80), (3, 1e100)])
def test_the_scales_of_the_weights_and_of_the_measurement_do_not_matter(gain, weight, diagonal):
    matrix = np.eye(80)[np.arange(80) % 7 > 0] if diagonal else blur(80).todense()
    data = noisy(np.random.default_rng(3), matrix @ modes(80, [0.05, 0.12]))
    plain, scaled = posed(matrix, data, 4), posed(gain * matrix, data, 4, weight)
    np.testing.assert_allclose(gain * modes_of(scaled, (0,), 4), modes_of(plain, (0,), 4), atol=1e-10)


def test_a_long_blurred_record():
    truth = modes(20_000, [0.05, 0.12, 0.21])
    data = noisy(np.random.default_rng(4), blur(20_000) @ truth)
    problem = posed(blur(20_000), data, 6)
    assert problem.misfit(modes_of(problem, (0,), 6)) <= problem.misfit(truth / problem.unit)


@pytest.mark.parametrize("real", [True, False])
def test_two_dimensions(real):
    rng, (x, y) = np.random.default_rng(5), np.indices((9, 11))
    truth = np.exp(0.9j * x - 0.5j * y - 0.03 * x) + (0 if real else 0.6 * np.exp(2j * x + 1j * y))
    truth = truth.real if real else truth
    matrix = rng.standard_normal((70, 99))
    structure = lr.structures.GeneralHankel(np.ones((5, 6), bool), np.ones((5, 6), bool))
    problem = posed(matrix, noisy(rng, matrix @ truth.ravel()), 2, structure=structure)
    assert_optimal(problem, modes_of(problem, (0, 1), 2), 2, truth)


@pytest.mark.parametrize("own_gaps", [False, True])
def test_channels_share_their_modes(own_gaps):
    rng = np.random.default_rng(6)
    waves = np.array([modes(50, [frequency], False) for frequency in (0.1, 0.23)])
    truth = (noise(rng, 6, True).reshape(3, 2) @ waves).real
    weights = np.array([[1], [5], [0.3]]) * (rng.random((3 if own_gaps else 1, 50)) > 0.2)
    structure = lr.structures.Multichannel((3, 50))
    problem = posed(pylops.Identity(150), noisy(rng, truth).ravel(), 4, weights.ravel(), structure)
    assert_optimal(problem, modes_of(problem, (1,), 4), 4, truth)
    assert modes_of(posed(blur(150), truth.ravel(), 4, structure=structure), (1,), 4) is None


@pytest.mark.parametrize(("size", "rank"), [(9, 3), (15, 4), (40, 8)])
def test_the_nearest_short_hankel_matrix(size, rank):
    truth = modes(size, np.linspace(0.1, 0.4, rank // 2)) + rank % 2 * 0.9 ** np.arange(size)
    structure = lr.structures.Hankel(size, rank + 1)
    problem = posed(structure, structure @ noisy(np.random.default_rng(7), truth, 0.1), rank, structure=structure)
    assert_optimal(problem, modes_of(problem, (0,), rank), rank, truth)


def test_exact_data_need_no_more_than_their_rank():
    truth = modes(100, [0.1])
    problem = posed(blur(100), blur(100) @ truth, 5)
    np.testing.assert_allclose(modes_of(problem, (0,), 5) * problem.unit, truth, atol=1e-9)


def test_an_overflow_in_a_gap_is_a_failure():
    data = np.concatenate([np.full(150, np.nan), 0.5 ** np.arange(50)])
    assert modes_of(posed(pylops.Identity(200), data, 1), (0,), 1) is None


def test_a_complex_unknown_needs_a_complex_linear_measurement():
    measurement = pylops.Conj(60) @ pylops.MatrixMult(blur(60).todense() * 1j, dtype=complex)
    assert modes_of(posed(measurement, measurement @ modes(60, [0.1], False), 1), (0,), 1) is None


def measured_record(real):
    rng = np.random.default_rng(8)
    matrix = noise(rng, 30 * 40, not real).reshape(30, 40)
    sampling = indirect.Indirect(Grid((40,)), LinearMap(pylops.MatrixMult(matrix, dtype=matrix.dtype), "G"), real)
    values, weights = noise(rng, 30, not real), rng.uniform(0.5, 1, 30)
    return Record(sampling, values[None, None], weights[None], rng.standard_normal((1, 30))), matrix / sampling.gain


@pytest.mark.parametrize("real", [True, False])
def test_the_periodogram_is_the_fall_in_misfit(real):
    record, matrix = measured_record(real)
    time, root = np.linspace(0, 1, 40), np.sqrt(record.weights[0])
    fitted = np.array([-1 + 20j, -1 - 20j])

    def misfit(columns):
        design = np.vstack([record.known, np.array(columns) @ matrix.T]) * root
        return np.linalg.lstsq(design.T, record.values[0, 0] * root + 0j)[1][0]

    columns = list(np.exp(fitted[:, None] * time))
    assert project(record, fitted[None, :, None]).misfit[0] == pytest.approx(misfit(columns))
    assert record.sampling.gram(fitted[None, :, None])[0, 0, 0] == pytest.approx(np.sum(abs(matrix @ columns[0]) ** 2))
    columns += [column * time for column in columns]
    scan = next(scans(record, record.values, True, fitted=fitted[None, :, None]))
    for index in (0, 3, 50):
        new = np.exp(1j * scan.axes[0][index] * time)
        added = [new, new.conj()] if real and index else [new]
        assert scan.power[0, index] * len(added) == pytest.approx(misfit(columns) - misfit(columns + added), rel=1e-5)
