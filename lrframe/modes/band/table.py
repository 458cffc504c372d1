"""The modes of one series in the user's units: which lie in the band, and the signal that they make."""

from typing import NamedTuple

import numpy as np

from lrframe.modes.plan import Plan
from lrframe.sampling.grid import anchor
from lrframe.sampling.trend import to_powers
from lrframe.support.linear import Array

PARAMETERS = ("frequency", "damping", "amplitude", "phase")
COLUMNS = (*PARAMETERS, *(f"{name}_std" for name in PARAMETERS), "fixed")

_ERRORS = 4  # standard errors by which a mode on the band's edge may seem to lie outside it,
_FURTHEST = 0.25  # but by no more than this many cycles in the record
_ROUNDING = 1e-7  # cycles in the record, by which exact data leave a frequency open

Table = dict[str, Array]  # the `COLUMNS` of the result for one series, with a row for each mode


class Found(NamedTuple):
    """Modes in and around the band, and the result's other variables for their series."""

    table: Table
    variables: dict[str, Array]  # with a batch axis of one
    caveats: list[str]


def rows_of(table: Table, rows: Array) -> Table:
    return {name: column[rows] for name, column in table.items()}


def joined(tables: list[Table]) -> Table:
    return {name: np.concatenate([table[name] for table in tables]) for name in COLUMNS}


def limits(plan: Plan) -> tuple[Array, Array]:
    """The ends of the band on each axis, in cycles in the record."""
    assert plan.fmin is not None
    lengths = plan.geometry.lengths
    return plan.fmin * lengths, np.full(len(lengths), np.inf) if plan.fmax is None else plan.fmax * lengths


def within(plan: Plan, cycles: Array, errors: Array | float = np.inf) -> Array:
    """Which frequencies ``(K, d)`` lie in the band or, for all their standard errors say, on its edge."""
    low, high = limits(plan)
    slack = np.minimum(_ERRORS * np.nan_to_num(errors, posinf=_FURTHEST), _FURTHEST) + _ROUNDING
    slack = np.where(cycles == 0, 0, slack)
    return np.all((np.abs(cycles) >= low - slack) & (np.abs(cycles) <= high + slack), 1)


def reported(plan: Plan, table: Table) -> Array:
    """Which rows are in the band, or were asked for by their frequency."""
    lengths = plan.geometry.lengths
    return table["fixed"] | within(plan, table["frequency"] * lengths, table["frequency_std"] * lengths)


def ranks(plan: Plan, table: Table) -> Array:
    """What each row adds to the rank."""
    turns = np.abs(2 * np.pi * table["frequency"] * plan.geometry.lengths / plan.geometry.sampling.nyquist)
    alone = ((table["frequency"] == 0) | (np.abs(turns - 1) < 1e-12)).all(1)
    return np.where(table["fixed"], 0, np.where(alone | (not plan.real), 1, 2))


def anchored(plan: Plan, table: Table) -> tuple[Array, Array]:
    """The exponents ``(K, d)``, and the coefficients ``(K, C)`` of their anchored columns."""
    exponents = (2j * np.pi * table["frequency"] - table["damping"]) * plan.geometry.lengths
    phases = 1j * table["phase"] + (exponents * anchor(exponents)).sum(1, keepdims=True)
    return exponents, table["amplitude"] * np.exp(phases)


def energies(plan: Plan, table: Table) -> Array:
    """Of each row's envelope over the record, in any common unit."""
    exponents, coefficients = anchored(plan, table)
    sizes = np.nan_to_num(np.abs(coefficients))
    sizes /= sizes.max(initial=0) or 1
    rates = np.maximum(2 * np.abs(exponents.real), 1e-300)
    pairs = plan.real & exponents.imag.any(1)
    return (sizes**2).sum(1) * (-np.expm1(-rates) / rates).prod(1) / np.where(pairs, 2, 1)


def signal(plan: Plan, table: Table, trend: Array | None = None) -> Array:
    """The sum ``(1, C, n)`` of the modes, and of a ``trend (terms, C)``, at the samples."""
    geometry = plan.geometry
    exponents, coefficients = anchored(plan, table)
    total = np.zeros((1, plan.channels, geometry.sampling.size), float if plan.real else complex)
    if len(exponents):
        total += geometry.sampling.synthesise(exponents[None], coefficients[None], plan.real)
    if trend is not None and len(trend):
        part = np.linalg.solve(to_powers(plan.powers, geometry.lengths), trend).T @ plan.known[: len(trend)]
        total += part.real if plan.real else part
    return geometry.spread(total * geometry.gain)
