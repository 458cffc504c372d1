"""A harmonic fit as the arrays of the result, in the user's units."""

import numpy as np

from lrframe.modes.harmonics.channels import Channels
from lrframe.modes.harmonics.solution import Solution
from lrframe.modes.inference.table import Modes, mode_variables, singular_values, tabulate
from lrframe.modes.inference.uncertainty import Errors, tied_errors
from lrframe.modes.least_squares.tied import tie_matrix
from lrframe.modes.plan import Plan
from lrframe.modes.report import sample_variables
from lrframe.modes.screening import Stack
from lrframe.sampling.trend import to_powers
from lrframe.support.linear import Array
from lrframe.support.status import OK, UNCONVERGED

NO_PROOF = "no proof with harmonics"


def _errors(plan: Plan, channels: Channels, solution: Solution, exponents: Array, inflation: float) -> Errors:
    series, tones = solution.series, solution.tones
    each = tied_errors(
        series.parts,
        exponents,
        series.residuals(tones),
        tie=tie_matrix(tones.present, series.real),
        damped=plan.damped,
        white=series.white,
        to_powers=to_powers(plan.powers, plan.geometry.lengths),
        inflation=inflation,
    )
    shared = next((errors for errors in each if not np.isnan(errors.exponents).any()), each[0])
    size, angle, trend = (channels.joined([errors[field] for errors in each], 2) for field in (1, 2, 3))
    return Errors(shared.exponents, size, angle, trend, np.mean([errors.taken for errors in each], 0))


def _by_series(modes: Modes, solution: Solution, held: int) -> tuple[Modes, Array, Array]:
    """The rows with each series together, in the place of its strongest harmonic; their orders and Im θ of their base.

    The first ``held`` columns belong to no series.
    """
    owner, order = (np.tile(index, 2 if solution.series.real else 1) for index in np.nonzero(solution.tones.present))
    source = modes.source[0]
    family = np.r_[-1 - np.arange(held), owner][source]
    harmonic = np.r_[np.zeros(held, int), order + 1][source]
    turns = np.r_[np.full(held, np.nan), solution.tones.fundamentals.imag[owner]][source]
    rows = np.array([np.argmax(family == each) for each in family], int)
    rows = np.lexsort((harmonic, rows, ~modes.used[0]))
    modes = Modes._make(column[:, rows] for column in modes)
    return modes, np.where(modes.used, harmonic[rows], 0), np.where(modes.used, turns[rows], np.nan)


def _scalars(plan: Plan, solution: Solution) -> dict[str, Array]:
    tones, curve = solution.tones, np.full(max(solution.criterion, default=-1) + 1, np.nan)
    curve[list(solution.criterion)] = list(solution.criterion.values())
    scalars = {
        "rank": solution.rank,
        "iterations": tones.iterations,
        "converged": tones.converged,
        "status": OK if tones.converged else UNCONVERGED,
        "certificate": NO_PROOF,
        "criterion": curve,
        "fmax": solution.series.band[1] / (2 * np.pi * plan.geometry.lengths),
    }
    return {name: np.array([value]) for name, value in scalars.items()}


def results(plan: Plan, stack: Stack, channels: Channels, solution: Solution, inflation: float) -> dict[str, Array]:
    """The variables for a stack of one series. Those that are left out keep their blanks: NaN, or false."""
    series, tones, terms, fixed = solution.series, solution.tones, len(plan.powers), len(plan.fixed)
    exponents = np.concatenate([plan.fixed, np.zeros((int(solution.mean), 1)), series.exponents(tones)])[None]
    coefficients = channels.joined([state.coefficients for state in series.projections(tones).each], 2)
    errors = _errors(plan, channels, solution, exponents[0], inflation)
    modes = tabulate(stack.record, exponents, coefficients[:, terms:], exponents.shape[1])
    modes, harmonic, turns = _by_series(modes, solution, fixed + solution.mean)
    out = mode_variables(plan, stack, modes, coefficients[:, :terms], errors)
    out |= {"harmonic": harmonic, "fundamental": turns / (2 * np.pi * plan.geometry.lengths[0])}

    values = singular_values(stack.record.sampling.box, exponents[:, fixed:], coefficients[:, terms + fixed :])
    out["singular_values"] = values * stack.scale[0]
    if values.size:
        out["tau"] = out["singular_values"][:, -1]
    unknowns = (series.numbers - series.spare(tones.present)) / (series.channels * (1 if series.real else 2))
    model = channels.joined(series.models(tones), 1)
    return out | sample_variables(plan, stack, model, unknowns, errors.taken) | _scalars(plan, solution)
