"""General domains and interpolation, against dense matrices built from their definitions."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import lrframe as lr
from lrframe.engine.fixed_point.iteration import iterate
from lrframe.engine.problem import Problem
from lrframe.measurements import Identity, Interpolation, Restriction
from lrframe.penalties import FixedRank, RankEnvelope
from lrframe.structures import Basis, GeneralHankel, Hankel, IndexPattern
from lrframe.structures.domains import crop, factor_domain

import literal

SHAPES = [(17,), (8, 7), (5, 4, 6)]


def random(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j]


def ball(radius, centre):
    cells = np.indices((int(2 * radius) + 4,) * len(centre)) - int(radius) - 1
    return sum((x - c) ** 2 for x, c in zip(cells, centre, strict=True)) <= radius**2


def scattered(rng, shape, count):
    """Points anywhere on the grid, with both corners and a repeat."""
    unit = rng.random((count, len(shape)))
    unit[0], unit[1], unit[2] = 0, 1, unit[3]
    return unit * np.subtract(shape, 1)


@pytest.mark.parametrize("shape", SHAPES)
def test_complex_dot_tests(shape):
    rng, size = np.random.default_rng(0), int(np.prod(shape))
    points, mask = scattered(rng, shape, 9), rng.random(shape) < 0.5
    along = GeneralHankel.from_points(points, 2, shape)
    for operator in [
        Hankel(size),
        GeneralHankel((2,) * len(shape), shape),
        GeneralHankel(mask, rng.random(shape) < 0.2),
        GeneralHankel.from_mask(mask, 3),
        along,
        IndexPattern(np.arange(2 * size).reshape(2, size) % size),
        Basis(random(rng, 3, shape[0], size)),
        Identity(shape),
        Restriction(shape, mask),
        Interpolation(along.domain, points),
        *(Interpolation(shape, points, order) for order in (1, 2, 3, 6)),
    ]:
        operator = pickle.loads(pickle.dumps(operator))
        y, x = (random(rng, n) for n in operator.shape)
        assert_allclose(np.vdot(y, operator.matvec(x)), np.vdot(operator.rmatvec(y), x), rtol=1e-11)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("share", [0.2, 1])
def test_the_structure_is_its_definition(shape, share):
    rng = np.random.default_rng(1)
    rows, columns = rng.random((3,) * len(shape)) < 0.4 + share, rng.random(shape) < share
    structure, (lift, omega) = GeneralHankel(rows, columns), literal.general_domain(rows, columns)
    assert_array_equal(np.argwhere(structure.domain), omega)
    assert_array_equal(structure.multiplicity, lift.sum(0))
    for values, line in zip(structure.coords.values(), omega.T, strict=True):
        assert_array_equal(values, np.unique(line) if len(structure.dims) > 1 else line)
    for a in (random(rng, len(omega)), rng.random(len(omega))):
        matrix, operator = (lift @ a).reshape(structure.dimsd), structure.operator(a)
        u, v = (random(rng, n) for n in matrix.shape)
        assert_allclose(structure.matvec(a), matrix.ravel())
        assert_allclose(operator.matvec(v), matrix @ v)
        assert_allclose(operator.rmatvec(u), matrix.conj().T @ u)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("order", [1, 2, 3, 4, 6])
def test_interpolation_is_lagranges(shape, order):
    points = scattered(np.random.default_rng(2), shape, 30)
    matrix = Interpolation(shape, points, order).matrix.toarray()
    assert_allclose(matrix, literal.lagrange(np.argwhere(np.ones(shape)), points, order), atol=1e-11)
    assert_allclose(matrix.sum(1), 1)


def test_interpolation_up_to_the_rim_of_a_disc():
    disc, turn = ball(9, (0, 0)), np.exp(1j * np.arange(99))[:, None].view(float)
    cells, points = np.argwhere(disc), np.vstack([10 + 7.5 * turn, [[1, 10]]])
    values = Interpolation(disc, points) @ (cells[:, 0] ** 2 * cells[:, 1] - 3.0)
    assert_allclose(values, points[:, 0] ** 2 * points[:, 1] - 3)


@pytest.mark.parametrize("rule", [{"tau": 1.5}, {"rank": 2}])
@pytest.mark.parametrize("shape", SHAPES)
def test_unequal_spacing_corollary_step_by_step(shape, rule):
    rng = np.random.default_rng(3)
    points, mu = scattered(rng, shape, 40), rng.uniform(0.5, 2, 40)
    points = points[np.argsort(points.sum(1))][: 40 if len(shape) == 1 else 25]  # a corner is left empty
    mu, f = mu[: len(points)], np.exp(0.6j * points.sum(1)) + 0.3 * random(rng, len(points))
    structure = GeneralHankel.from_points(points, 3, shape)
    lift, omega = literal.general_domain(structure.rows, structure.columns)
    interpolation = literal.lagrange(omega, points, 3)
    least = np.linalg.norm(np.sqrt(mu)[:, None] * interpolation / np.sqrt(lift.sum(0)), 2) ** 2
    penalty = RankEnvelope(**rule) if "tau" in rule else FixedRank(**rule)
    problem = Problem(structure, Interpolation(structure.domain, points, 3), penalty, f, mu)
    assert max(2, least) * (1 - 1e-9) <= problem.q <= max(2, 1.021 * least)
    seen = []
    last = iterate(problem, tol=0, max_iter=25, accelerate=False, callback=lambda i, a, r: seen.append(a))
    steps = literal.unequally_spaced(lift, structure.dimsd, interpolation, f, mu, problem.q, **rule)
    expected = list(itertools.islice(steps, 25))
    assert_allclose([lift @ a.ravel() for a in seen], [A.ravel() for _, A in expected], atol=1e-10)
    assert_allclose(last.dual, expected[-1][0], atol=1e-10)
    assert abs(last.generator).max() > 0.3


def test_by_name():
    x, y = np.indices((7, 6))
    wave = np.exp(0.3j * x - (0.05 + 0.2j) * y)
    result = lr.solve("hankel", "identity", "fixed_rank", np.where(x + y == 4, np.nan, wave), rank=1, weights=4)
    assert result.matrix.shape == (12, 16)
    assert_allclose(result.generator, wave, atol=1e-7)

    points = scattered(np.random.default_rng(4), (7, 6), 80)
    data, options = np.exp(points @ [0.3j, -0.05 - 0.2j]), {"rank": 1, "points": points, "order": 6}
    result = lr.solve("hankel", "interpolation", "fixed_rank", data, dims=(7, 6), rows=3, **options)
    assert_allclose(result.generator, wave, atol=1e-4)

    parts = {"rows": (2, 2), "columns": np.tri(6, 5, dtype=bool)}
    domain = GeneralHankel(**parts).domain
    result = lr.solve("general_hankel", "identity", "fixed_rank", wave[domain], rank=1, weights=4, **parts)
    assert_allclose(result.generator, wave[domain], atol=1e-7)
    assert result.certified


@pytest.mark.parametrize(
    "mask",
    [
        *(ball(r, centre) for r in (4, 6, 10, 12.5, 31) for centre in [(0, 0), (0.5, 0.5), (0.21, 0.67)]),
        ball(5, (0, 0, 0)),
        np.tri(20, dtype=bool),
        np.pad(np.ones((5, 9), bool), 2),
        np.ones(3, bool),
    ],
)
def test_factors_add_up_to_the_mask(mask):
    large, small = factor_domain(mask)
    assert_array_equal(signal.convolve(large * 1, small * 1) > 0, crop(mask))
    assert large.sum() >= small.sum() >= (mask.sum() / 8 if mask.ndim == 2 and mask.sum() > 150 else 2)
    assert all(min(part.shape) > 1 and crop(part).shape == part.shape for part in (large, small))


def test_masks_without_factors():
    holes = np.random.default_rng(5).random((512, 512)) > 0.05
    for mask in (holes, np.eye(5, dtype=bool), np.ones((1, 5), bool), np.zeros((3, 3), bool)):
        assert factor_domain(mask) is None


@pytest.mark.parametrize("seed", range(3))
def test_a_covering_domain_holds_the_sea_and_little_land(seed):
    rng, (x, y) = np.random.default_rng(seed), np.indices((60, 70))
    sea = y < 35 + 12 * np.sin(x / 7 + seed)
    observed = sea & (rng.random(sea.shape) > 0.2)
    observed[30, 68] = True
    domain = GeneralHankel.from_mask(observed, (5, 6)).domain
    assert domain[observed].all() and domain[~sea].mean() < 0.25


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: GeneralHankel((2, 2), (3,)), "same number of axes"),
        (lambda: GeneralHankel([1, 0, 1], (3,)), "boolean mask"),
        (lambda: GeneralHankel(np.zeros(3, bool), 3), "false everywhere"),
        (lambda: GeneralHankel.from_mask(np.ones((3, 9), bool), 4), "fits in the grid"),
        (lambda: Interpolation(5, [4.01]), "outside the grid"),
        (lambda: Interpolation(5, [-0.5]), "outside the grid"),
        (lambda: Interpolation(5, [np.nan]), "not finite"),
        (lambda: Interpolation((5, 5), [1.0, 2.0]), r"shape \(n, 2\)"),
        (lambda: Interpolation(ball(4, (0, 0)), [[1.5, 1.5]]), "outside the mask"),
        (lambda: Interpolation(5, [1], 0), "order"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(ValueError, match=message):
        build()
