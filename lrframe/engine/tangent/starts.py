"""Where the descent to a given rank begins."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from lrframe.engine.problem import Problem
from lrframe.engine.tangent.alternation import alternating_fit
from lrframe.engine.tangent.descent import Start
from lrframe.support.linear import Array, noise

# From a problem, the generator's shift-invariant axes and the rank, to the best sum of exponentials along them and the
# relative length of the last step to it.
Suggest = Callable[[Problem, tuple[int, ...], int], tuple[Array, float] | None]

_LOOSE = 1e-3  # the first λ: the data rule, and the rank only fills what they leave free


def starts(problem: Problem, rank: int, tol: float, warm: Array | None, suggest: Suggest | None) -> Iterator[Start]:
    """Yield the starts that the data suggest, the likeliest first."""
    if not problem.target.any():
        yield Start(problem.target)
    if warm is not None and warm.any():
        yield Start(warm)
    if suggest and (modes := _modes(problem, rank, suggest)):
        yield modes
    if (factored := alternating_fit(problem, rank, tol / 3)) is not None:
        yield Start(factored)
    fit = _ridge_fit(problem)
    yield Start(fit, _LOOSE)
    yield Start(fit, _LOOSE / 10, growth=1.3)


def random_starts(problem: Problem) -> Iterator[Start]:
    """Yield starts without end, scattered about the least-squares fit. They help where there are few valleys."""
    space, fit, rng = problem.space, _ridge_fit(problem), np.random.default_rng(11)
    while True:
        scatter = noise(rng, space.size, space.is_complex)
        scatter *= space.length(fit) / space.length(scatter)
        yield Start(fit + 10 ** rng.uniform(-0.7, 1) * scatter, 10 ** rng.uniform(0, 1.5))


def _modes(problem: Problem, rank: int, suggest: Suggest) -> Start | None:
    """Return the best sum of exponentials, if the structure is shift-invariant."""
    shifts, multiplicity = problem.shifts, problem.space.multiplicity
    if shifts is None or not shifts.axes or multiplicity is None:
        return None
    # In several dimensions, a rank that fills much of the window stands for smooth structure, and not for modes.
    if rank * 2 ** (len(shifts.axes) - 1) >= multiplicity.max() or not (found := suggest(problem, shifts.axes, rank)):
        return None
    generator, step = found
    return Start(generator, step=step if shifts.admit_only_modes(rank) else math.inf)


def _ridge_fit(problem: Problem) -> Array:
    return problem.ridge_fit(_LOOSE * problem.balance, 1e-4, 200)
