"""The fits of a record's windows as one table of modes, with standard errors, in the user's units."""

from typing import NamedTuple

import numpy as np

from lrframe.modes.band.colour import colours
from lrframe.modes.band.search import Seeker
from lrframe.modes.band.table import Found, Table, joined, rows_of
from lrframe.modes.inference.uncertainty import Channels, Errors, standard_errors
from lrframe.modes.least_squares.projection import project
from lrframe.modes.least_squares.refinement import Fit
from lrframe.modes.plan import Plan
from lrframe.sampling.grid import anchor
from lrframe.sampling.record import partners
from lrframe.sampling.trend import to_powers
from lrframe.support.linear import Array

_CROWDED = "The band and its margins hold more modes than can be told apart, so some are missing: narrow the band."


class Part(NamedTuple):
    """The fit of one window."""

    seeker: Seeker
    fit: Fit
    members: Array  # the known columns that it has: the plan's, and after them a constant
    crowded: bool


def _errors(plan: Plan, part: Part, exponents: Array, conversion: Array) -> Errors:
    """As if the window's noise were white."""
    seeker, fit, window = part.seeker, part.fit, part.seeker.window
    record, residual = window.record, window.residual(fit.exponents, fit.coefficients)
    spare = seeker.spare(fit.rank)
    variances = (np.abs(residual) ** 2).sum(1) / spare
    covariance = project(record, fit.exponents[None]).inverse[:, None] * variances[:, None, None]
    assumed = window.grid.size - len(window.known) - fit.rank * record.unknowns(plan.damped)
    return standard_errors(
        record,
        exponents[None],
        window.record_of(residual).values,
        rank=fit.rank,
        damped=plan.damped,
        white=True,
        to_powers=conversion,
        channels=Channels(fit.coefficients[None], covariance),
        inflation=np.sqrt(assumed / spare),
    )


def _known_exponents(plan: Plan, part: Part, terms: int) -> tuple[Array, Array]:
    """Of the window's fixed modes and constant: as the long record has them, and as the window does."""
    window = part.seeker.window
    given = np.vstack([plan.fixed, np.zeros((1, 1))])[part.members[terms:] - len(plan.powers)]
    period = window.length * window.unit
    turns = given.imag - window.run.centre * window.unit
    turns = turns - period * np.rint(turns / period)
    if window.real:  # exact pairs, whatever the rounding
        turns = turns.round(9)
    return given, 1j * turns


def _table(plan: Plan, part: Part) -> tuple[Table, Array, Array]:
    """The window's modes, and its trend ``(terms, C)`` with the errors of that, at the size of the record."""
    seeker, fit, window = part.seeker, part.fit, part.seeker.window
    length, terms = plan.geometry.lengths[0], int((part.members < len(plan.powers)).sum())
    conversion = to_powers(plan.powers, plan.geometry.lengths)[:terms, :terms]
    given, shifted = _known_exponents(plan, part, terms)
    exponents = np.vstack([shifted, fit.exponents])
    errors = _errors(plan, part, exponents, conversion)
    colour = np.sqrt(colours(seeker, fit, exponents))[:, None]

    amplitudes = fit.coefficients[terms:] / window.gain
    amplitudes[len(given) :] *= np.exp(-fit.exponents * anchor(fit.exponents) * window.grid.positions[-1])
    cycles = np.vstack([given.imag / (2 * np.pi), window.cycles(fit.exponents)])
    used = np.ones(len(exponents), bool)
    if plan.real:
        twin = partners(exponents) if window.real else np.full(len(exponents), -1)
        alone = twin == np.arange(len(exponents))
        amplitudes = np.where(alone[:, None], amplitudes.real, 2 * amplitudes)
        amplitudes = np.where(cycles < 0, amplitudes.conj(), amplitudes)
        used, cycles = alone | (twin < np.arange(len(exponents))), np.abs(cycles)
    table = {
        "frequency": cycles / length,
        "frequency_std": errors.exponents[0].imag * colour[1:] / (2 * np.pi * length),
        "damping": 0.0 - exponents.real / length,
        "damping_std": errors.exponents[0].real * colour[1:] / length,
        "amplitude": np.abs(amplitudes),
        "amplitude_std": errors.size[0] * colour[1:] * np.abs(amplitudes),
        "phase": np.angle(amplitudes),
        "phase_std": errors.angle[0] * colour[1:],
        "fixed": np.r_[part.members[terms:] < len(plan.known), np.zeros(fit.rank, bool)],
    }
    trend = conversion @ fit.coefficients[:terms] / window.gain
    return rows_of(table, used), trend.real if plan.real else trend, errors.trend[0] * colour[0] / window.gain


def read(plan: Plan, parts: list[Part], scale: float) -> Found:
    """``scale`` is that of the values."""
    tables, trends, trend_errors = zip(*(_table(plan, part) for part in parts), strict=True)
    table = joined(list(tables))
    table |= {name: table[name] * scale for name in ("amplitude", "amplitude_std")}
    spare = sum(part.seeker.spare(part.fit.rank) for part in parts) * plan.channels
    variables = {
        "trend": np.concatenate(trends)[None] * scale,
        "trend_std": np.concatenate(trend_errors)[None] * scale,
        "noise_std": np.sqrt([sum(part.fit.misfit for part in parts) / spare]) * scale,
        "iterations": np.array([max(part.fit.iterations for part in parts)]),
        "converged": np.array([all(part.fit.converged for part in parts)]),
    }
    return Found(table, variables, [_CROWDED] if any(part.crowded for part in parts) else [])
