"""Check a penalty."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lrframe.engine.fixed_point.iteration import iterate
from lrframe.engine.problem import Problem
from lrframe.penalties import FixedRank, RankEnvelope
from lrframe.protocols import Penalty
from lrframe.structures import IndexPattern
from lrframe.support.linear import Array, noise
from lrframe.testing.common import close, require, resolve, round_trip, running

_WEIGHTS = (1.25, 2.0, 10.0)  # the engine's weight is q, which is above 1


def check_penalty(penalty: str | Penalty, /, **options: Any) -> None:
    """Check that a penalty keeps its contract with the engine.

    ``shrink`` must be no worse than a numerical minimisation of ``value(x) + weight·‖x − s‖²``, for singular
    values from 1e-6 to 1e4 and around the penalty's ``threshold``. ``concavity``, ``slope`` and
    ``rank_problem`` are tested against ``value``, and ``spectral_filter`` against its default. The penalty must
    pickle, and the engine must find the known answer for an unstructured matrix.

    Parameters
    ----------
    penalty : str or Penalty
        A registered name or an object.
    **options
        For the factory of a name, as in `lrframe.solve`.

    Raises
    ------
    AssertionError
        At the first fault, with its remedy.

    Notes
    -----
    The fixed-K rule does not minimise its own ``value``, the constraint rank ≤ K. So a penalty whose
    ``rank_problem`` is (0, K), and whose ``threshold`` is the K-th singular value, is tested against the rank
    envelope at that threshold. This shows that it follows the rule, and not that it enforces the constraint.

    Examples
    --------
    >>> check_penalty("nuclear", strength=0.5)
    """
    part = resolve("penalty", penalty, options)
    require(isinstance(part, Penalty), f"A penalty must be an instance of lrframe.Penalty, got {part!r}.")
    name = type(part).__name__
    with running(f"The penalty {name}", "Its methods take a 1-D array of singular values, which may hold zeros."):
        price, limit = part.rank_problem() or (0.0, part.rank if isinstance(part, FixedRank) else math.inf)
        spectra = _spectra(part, 5 if limit == math.inf else int(limit) + 3)
        for s in spectra:
            follows_rule = price == 0 and limit < s.size and part.threshold(s.copy()) == s[int(limit) - 1] > 0
            value = _checked_value(RankEnvelope(s[int(limit) - 1]) if follows_rule else part, name)
            for weight in _WEIGHTS:
                _check_shrink(part, value, s, weight)
            _check_concavity(part, value, s)
            _check_slope(part, s)
        _check_rank_problem(part, spectra[0].size)
        for s in spectra[::3]:
            _check_matrices(part, s)
    copy = round_trip(part, f"the penalty {name}")
    with running(f"A pickled copy of {name}", "Restore all its state in __setstate__."):
        require(
            all(close(copy.shrink(s.copy(), 2.0), part.shrink(s.copy(), 2.0)) for s in spectra),
            f"A pickled copy of {name} gives other values. Restore all its state in __setstate__.",
        )


def _spectra(penalty: Penalty, size: int) -> list[Array]:
    rng = np.random.default_rng(0)
    shape = np.geomspace(1, 0.03, size)
    scales = list(np.logspace(-4, 4, 9))
    if 0 < (tau := float(penalty.threshold(shape.copy()))) < math.inf:
        scales += [1.3 * tau, 2 * tau, 5 * tau]
    spectra = [np.sort(scale * shape * rng.uniform(0.7, 1, size))[::-1] for scale in scales]
    return [*spectra, np.append(spectra[5][:-2], [0.0, 0.0])]


def _checked_value(penalty: Penalty, name: str) -> Callable[[Array], float]:
    def value(x: Array) -> float:
        ordered = np.sort(x)[::-1]
        result = penalty.value(ordered.copy())
        if np.ndim(result) != 0 or math.isnan(result):
            raise AssertionError(f"{name}.value must return one number, got {result!r} for {ordered}. Sum its terms.")
        return float(result)

    return value


def _minimise(objective: Callable[[Array], float], start: Array, s: Array) -> Array:
    """Try truncations of s, then search along each of the outer coordinates on finer and finer grids."""
    cells = np.arange(s.size)
    best = min([start, *(np.where(cells < k, s, 0.0) for k in range(s.size + 1))], key=objective)
    for i in cells if s.size <= 6 else cells[[0, 1, -4, -3, -2, -1]]:
        trials = np.linspace(0, 1.5 * (s[i] or s[0]), 25)
        for width in trials[1] * 0.2 ** np.arange(5):
            best = min([best, *(np.where(cells == i, trial, best) for trial in trials)], key=objective)
            trials = np.abs(best[i] + width * np.array([-0.6, -0.2, 0.2, 0.6]))
    return np.sort(best)[::-1]


def _check_shrink(penalty: Penalty, value: Callable[[Array], float], s: Array, weight: float) -> None:
    name, given = type(penalty).__name__, s.copy()
    x = np.asarray(penalty.shrink(given, weight))
    require(np.array_equal(given, s), f"{name}.shrink changes its input. Work on a copy.")
    require(
        x.shape == s.shape and x.dtype.kind in "fiu" and np.all(np.isfinite(x) & (x >= 0)),
        f"{name}.shrink must return one finite, non-negative value for each singular value, but gave {x} for "
        f"{s}. Clip at zero, and allow for singular values that are zero.",
    )

    def objective(x: Array) -> float:
        return value(x) + weight * float((x - s) @ (x - s))

    best = _minimise(objective, x, s)
    ours, theirs = objective(best), objective(x)
    require(
        math.isfinite(theirs) and theirs - ours <= 1e-10 * (weight * (s @ s) + abs(ours)),
        f"{name}.shrink does not minimise value(x) + weight·‖x − s‖². For s = {s} and weight = {weight} it gives "
        f"{x}, which scores {theirs:.10g}, but {best} scores {ours:.10g}. Derive one from the other again. The "
        "square has no factor ½, so a textbook proximal map needs the step 1 / (2·weight).",
    )


def _check_concavity(penalty: Penalty, value: Callable[[Array], float], s: Array) -> None:
    name, c = type(penalty).__name__, penalty.concavity
    require(c >= 0, f"{name}.concavity must be a number from 0 to infinity, got {c!r}.")
    if c == math.inf:
        return
    rng = np.random.default_rng(1)
    for trial in range(40):  # chords along one coordinate, and between unrelated points
        moved = np.arange(s.size) == trial % s.size if trial < 30 else True
        a, b = (np.where(moved, s * rng.uniform(0, 2, s.size), s) for _ in range(2))
        if trial >= 35:  # points of low rank, with their zeros in different places
            kept = np.arange(s.size) < trial - 34
            a, b = a * kept, (b * kept)[::-1]
        chord = (value(a) + value(b)) / 2
        if value((a + b) / 2) > chord + c * ((a - b) @ (a - b)) / 4 + 1e-10 * (abs(chord) + c * (s @ s)):
            raise AssertionError(
                f"{name}.concavity = {c} is too small: value + concavity·‖·‖² is not convex between {a} and {b}, "
                "so results would be called convex wrongly. Raise it, or leave it out."
            )


def _check_slope(penalty: Penalty, s: Array) -> None:
    with np.errstate(divide="ignore"):  # a slope may be infinite at zero
        name, slope = type(penalty).__name__, penalty.slope(s.copy())
    if slope is None:
        return
    slope = np.asarray(slope)
    require(
        slope.shape == s.shape and np.all(slope >= 0) and np.all(slope[:-1] <= slope[1:] * (1 + 1e-10)),
        f"{name}.slope must give one value for each singular value, non-negative and no larger for a larger one, "
        f"but gave {slope} for {s}. If the penalty is not increasing and concave in σ², delete slope.",
    )
    value = _checked_value(penalty, name)
    for i in np.flatnonzero(s):
        high, low = (value(np.where(np.arange(s.size) == i, s * math.sqrt(1 + h), s)) for h in (1e-5, -1e-5))
        step = 2e-5 * s[i] ** 2
        require(
            abs(high - low - slope[i] * step) <= 1e-4 * abs(high - low) + 1e-13 * (abs(high) + 1),
            f"{name}.slope gives {slope[i]:.6g} at σ = {s[i]:.6g}, but the derivative of value in σ² is "
            f"{(high - low) / step:.6g}. Divide the derivative in σ by 2σ.",
        )


def _check_rank_problem(penalty: Penalty, size: int) -> None:
    if (problem := penalty.rank_problem()) is None:
        return
    (price, limit), name = problem, type(penalty).__name__
    value = _checked_value(penalty, name)
    for rank in (1, min(limit, size)):
        cost = value(np.where(np.arange(size) < rank, 100 * (price or 1.0), 0.0)) - value(np.zeros(size))
        require(
            math.isclose(cost, price**2 * rank, rel_tol=1e-9),
            f"{name}.rank_problem says that each unit of rank costs τ² = {price**2:.6g}, but value charges "
            f"{cost:.6g} for rank {rank}. The certificate would be about another problem: correct it, or delete it.",
        )


def _check_matrices(penalty: Penalty, s: Array) -> None:
    """With no structure and the weight q, the minimiser is the matrix with its singular values shrunk."""
    name, size, rng = type(penalty).__name__, s.size, np.random.default_rng(2)
    for is_complex, shape in [(False, (size, size + 2)), (True, (size, size + 2)), (True, (size + 2, size))]:
        left, right = (np.linalg.qr(noise(rng, n * size, is_complex).reshape(n, size))[0] for n in shape)
        matrix, expected = ((left * values) @ right.conj().T for values in (s, penalty.shrink(s.copy(), 2.0)))
        action = penalty.spectral_filter(right if shape[0] > shape[1] else left, s.copy(), 2.0, shape)
        require(
            np.abs(action.matvec(matrix.flatten()) - expected.ravel()).max() <= 1e-9 * s[0],
            f"{name}.spectral_filter does not act as shrink on a {matrix.dtype} matrix of shape {shape}. Mend it, "
            "or delete it to use the default.",
        )
        whole = IndexPattern(np.arange(matrix.size).reshape(shape))
        problem = Problem(whole, whole, penalty, matrix, weights=2.0)
        require(
            np.abs(problem.measure(iterate(problem, max_iter=100).generator) - expected).max() <= 1e-6 * s[0],
            f"With {name}, the engine did not find the known answer for the singular values {s}. shrink must "
            "depend on its arguments alone, and be steady under rounding.",
        )
