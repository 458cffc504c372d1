"""The fits of a record's windows as one fit of the long record, with standard errors."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrframe.modes.estimation.estimator import Solution
from lrframe.modes.least_squares.errors import Errors, Reading, standard_errors
from lrframe.modes.least_squares.levels import Levels, noise_levels
from lrframe.modes.least_squares.refinement import Fit
from lrframe.modes.models.base import Estimate
from lrframe.modes.models.window.model import WindowModes
from lrframe.modes.plan import Plan
from lrframe.modes.result.fit import ModeFit
from lrframe.modes.stacks import Stack
from lrframe.noise.model import Fitted
from lrframe.sampling.base import anchor, partners
from lrframe.sampling.trend import to_powers
from lrframe.support.linear import Array


class Part(NamedTuple):
    """The fit of one window."""

    model: WindowModes
    fit: Fit
    members: Array  # the known columns that it has: the plan's, and after them a constant
    crowded: int  # the limit on its rank, if it has reached that


class _Modes(NamedTuple):
    """Of the long record, with a row for each."""

    exponents: Array
    coefficients: Array
    exponent_errors: Array
    size: Array
    angle: Array
    fixed: Array


def _errors(plan: Plan, part: Part, exponents: Array, terms: int) -> Errors:
    """Those under noise that is level across the window, times the colour that its intact bins show."""
    model, fit, window = part.model, part.fit, part.model.window
    bins, variance = model.left_by(fit), np.array([fit.misfit / model.spare(fit.rank)])
    intact = window.intact(bins)
    noise = noise_levels(
        intact, intact.values, Fitted.of(exponents[None], terms, fit.rank, model.size), plan.noise == "white"
    )
    colour = noise.colour if (noise.colour == 1).all() else noise.colour * noise.variance / max(variance[0], 1e-300)
    conversion = to_powers(plan.powers, plan.geometry.lengths)[:terms, :terms]
    reading = Reading(Levels(variance, np.ones(colour.shape), noise.taken), plan.damped, conversion)
    errors = standard_errors(window.record, exponents[None], fit.rank, window.record_of(bins).values, reading)
    factors = np.sqrt(colour[..., None])
    modes = (field * factors[:, 1:] for field in (errors.exponents, errors.size, errors.angle))
    return Errors(*modes, errors.trend * factors[:, :1], errors.taken)  # type: ignore[call-arg]


def _known_exponents(plan: Plan, part: Part, terms: int) -> tuple[Array, Array]:
    """Of the window's fixed modes and constant: as the long record has them, and as the window does."""
    window = part.model.window
    given = np.vstack([plan.fixed, np.zeros((1, 1))])[part.members[terms:] - len(plan.powers)]
    period = window.length * window.unit
    turns = given.imag - window.run.centre * window.unit
    turns = turns - period * np.rint(turns / period)
    if window.real:  # exact pairs, whatever the rounding
        turns = turns.round(9)
    return given, 1j * turns


def _in_long_record(plan: Plan, part: Part) -> tuple[_Modes, Array, Array]:
    """The window's modes, and its trend ``(terms, C)`` with the errors of that."""
    fit, window, terms = part.fit, part.model.window, int((part.members < len(plan.powers)).sum())
    given, shifted = _known_exponents(plan, part, terms)
    own = np.vstack([shifted, fit.exponents])
    errors = _errors(plan, part, own, terms)
    exponents = np.vstack([given, fit.exponents.real + 2j * np.pi * window.cycles(fit.exponents)])
    coefficients = (
        fit.coefficients[terms:] / window.gain * np.exp(anchor(own) * (exponents - own * window.grid.positions[-1]))
    )
    fixed = np.r_[part.members[terms:] < len(plan.known), np.zeros(fit.rank, bool)]
    modes = _Modes(exponents, coefficients, errors.exponents[0], errors.size[0], errors.angle[0], fixed)
    if plan.real:  # one of each pair, and then its exact conjugate
        rows = np.arange(len(own))
        twin = partners(own) if window.real else np.full(len(own), -1)
        first, second = (_Modes._make(column[chosen] for column in modes) for chosen in (twin <= rows, twin < rows))
        second = second._replace(exponents=second.exponents.conj(), coefficients=second.coefficients.conj())
        modes = _Modes._make(map(np.concatenate, zip(first, second, strict=True)))
    return modes, fit.coefficients[:terms] / window.gain, errors.trend[0] / window.gain


def read(plan: Plan, stack: Stack, values: Array, parts: list[Part]) -> ModeFit:
    """The fit of one series, whose channels have these ``values (C, n)``."""
    each, trends, trend_errors = zip(*(_in_long_record(plan, part) for part in parts), strict=True)
    modes = _Modes._make(map(np.concatenate, zip(*each, strict=True)))
    modes = _Modes._make(column[None, np.argsort(~modes.fixed, kind="stable")] for column in modes)
    coefficients = np.concatenate([np.concatenate(trends)[None], modes.coefficients], 1)
    errors = Errors(modes.exponent_errors, modes.size, modes.angle, np.concatenate(trend_errors)[None], np.zeros(1))
    spare = sum(part.model.spare(part.fit.rank) for part in parts) * plan.channels
    noise = np.sqrt([sum(part.fit.misfit for part in parts) / spare]) * stack.scale

    main = max(parts, key=lambda part: part.fit.rank)
    course = {
        "iterations": max(part.fit.iterations for part in parts),
        "converged": all(part.fit.converged for part in parts),
    }
    estimate = Estimate(main.model, main.fit._replace(**course))  # type: ignore[arg-type]
    record = replace(stack.record, values=values[None], known=plan.known[: len(plan.powers)])
    signal, fixed = record.model(modes.exponents, coefficients), int(modes.fixed.sum())
    solution = Solution(plan, stack._replace(record=record), [estimate], signal, record.values - signal)
    rank, crowded = modes.exponents.shape[1] - fixed, max(part.crowded for part in parts)
    return ModeFit(
        solution, stack, modes.exponents, coefficients, errors, signal, rank, 0, fixed, [{}], [False], noise, crowded
    )
