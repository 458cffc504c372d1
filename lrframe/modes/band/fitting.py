"""The result of a fit in a band: the route for each series, and the modes that are reported."""

import numpy as np

from lrframe.modes.band import narrow
from lrframe.modes.band.table import Found, Table, anchored, energies, limits, ranks, reported, rows_of, signal
from lrframe.modes.band.whole import Outcomes, from_whole
from lrframe.modes.inference.caveats import CANCEL
from lrframe.modes.inference.table import singular_values
from lrframe.modes.plan import Plan
from lrframe.modes.screening import Stack
from lrframe.support.linear import Array
from lrframe.support.status import OK, UNCONVERGED

NO_PROOF = "no proof in a band"

_CANCELLING = 10  # times the energy of all the modes: one three times their size is mostly undone by others
_KEPT = ("trend", "trend_std", "noise_std", "iterations", "converged", "weight", "grid_weight")  # as a route gives them


def _check(plan: Plan) -> None:
    if plan.iterated or plan.norm != "l2":
        raise ValueError(
            "tau=, norm='frobenius' and method='fixed_point' work on the Hankel matrix of all the modes, and not in a "
            "band. Drop them, or drop fmin=."
        )
    sampling = plan.geometry.sampling
    highest = (sampling.band if plan.fmax is None else sampling.nyquist) / (2 * np.pi)
    if (limits(plan)[0] > highest * (1 + 1e-12)).any():
        shown = ", ".join(f"{value:.4g}" for value in highest / plan.geometry.lengths)
        remedy = "Lower fmin" if np.isfinite(sampling.nyquist).all() else "Lower fmin, or give fmax"
        raise ValueError(f"fmin lies above {shown}, the highest frequency that is searched on these samples. {remedy}.")


def _strongest(plan: Plan, table: Table, most: int) -> Table:
    """The rows in order of energy, without those for which a rank of ``most`` leaves no room."""
    kept, sizes = [], ranks(plan, table)
    for row in np.argsort(-energies(plan, table), kind="stable"):
        if sizes[row] <= most:
            kept.append(row)
            most -= sizes[row]
    return rows_of(table, np.array(kept, int))


def _cancels(plan: Plan, table: Table) -> bool:
    """Whether some mode is far larger than the sum of all."""
    exponents, coefficients = anchored(plan, table)
    if len(exponents) < 2:
        return False
    coefficients = np.nan_to_num(coefficients)
    coefficients /= np.abs(coefficients).max() or 1
    if plan.real:
        exponents, coefficients = (np.vstack([part, part.conj()]) for part in (exponents, coefficients))
    terms = (plan.geometry.sampling.box.gram(exponents[None])[0] * (coefficients.conj() @ coefficients.T)).real
    return bool(terms.diagonal().max() > _CANCELLING * terms.sum())


def _caveats(plan: Plan, inside: Table, table: Table, most: int) -> list[str]:
    rank, texts = ranks(plan, table).sum(), []
    if plan.automatic and rank < ranks(plan, inside).sum():
        texts.append(f"The rank reached max_rank={most}, so modes may be missing: raise max_rank.")
    elif plan.automatic and not (table["fixed"].any() or table["frequency"].any() or table["damping"].any()):
        beyond = " beyond the mean" if rank else ""
        texts.append(f"No mode found in the band{beyond}. To fit one pass rank= or frequencies=, or widen the band.")
    elif plan.rank is not None and rank < plan.rank:
        pairs = " A real sinusoid takes two." if plan.real else ""
        texts.append(f"The band gave rank {rank} and not {plan.rank}: lower the rank, or widen the band.{pairs}")
    return texts + [CANCEL] * _cancels(plan, table)


def _singular_values(plan: Plan, table: Table, scale: float) -> Array:
    free = rows_of(table, ~table["fixed"])
    exponents, coefficients = anchored(plan, free)
    pairs = ranks(plan, free) == 2
    coefficients = coefficients / scale / (1 + pairs[:, None])
    exponents, coefficients = (np.vstack([part, part[pairs].conj()]) for part in (exponents, coefficients))
    return singular_values(plan.geometry.sampling.box, exponents[None], coefficients[None]) * scale


def _samples(plan: Plan, stack: Stack, table: Table, variables: dict[str, Array]) -> dict[str, Array]:
    """The residual holds all that is not reported, and so does the scatter of a new sample."""
    fitted, scale = signal(plan, table, variables["trend"][0]), stack.scale[0]
    weights = variables.get("weight", np.ones(fitted.shape) if stack.weights is None else stack.weights)
    residual = stack.values - fitted
    seen = (weights > 0) & ~np.isnan(residual)
    squares = np.where(seen, np.abs(residual / scale) ** 2 * weights, 0).sum(2)
    total = seen.sum(2) * weights[seen].mean()
    with np.errstate(all="ignore"):
        misfit, scatter = squares.sum(1) * scale * scale, np.sqrt(squares / total) * scale
    return {"fitted": fitted, "residual": residual, "weight": weights, "misfit": misfit, "new_sample_std": scatter}


def _result(plan: Plan, stack: Stack, found: Found) -> dict[str, Array]:
    most = plan.top(int(stack.record.observed[0]))
    inside = rows_of(found.table, reported(plan, found.table))
    table = _strongest(plan, inside, most)
    rank = int(ranks(plan, table).sum())
    out = {name: column[None] for name, column in table.items()}
    out |= {name: found.variables[name] for name in _KEPT if name in found.variables}
    out |= _samples(plan, stack, table, found.variables)
    out["singular_values"] = _singular_values(plan, table, stack.scale[0])
    out["tau"] = out["singular_values"][:, -1] if rank else np.full(1, np.nan)
    out["criterion"] = np.where(np.arange(rank + 1) == rank, 0, np.nan)[None]
    out["fmax"] = stack.record.searched[None] / (2 * np.pi * plan.geometry.lengths)
    out["status"] = np.where(out["converged"], OK, UNCONVERGED)
    caveats = "\n".join(_caveats(plan, inside, table, most) + found.caveats)
    scalars = {"rank": rank, "caveats": caveats, "certificate": NO_PROOF, "gap": np.nan, "q": np.nan}
    return out | {name: np.array([value]) for name, value in (scalars | {"certified": False, "convex": False}).items()}


def in_band(plan: Plan, stack: Stack, outcomes: Outcomes) -> list[tuple[Array, dict[str, Array]]]:
    """Each row of the batch with the result's variables for it. ``outcomes`` fits a stack without a band."""
    _check(plan)
    results = []
    for row in range(len(stack.rows)):
        one = stack.take(np.array([row]))
        found = narrow.from_bins(plan, one) if narrow.applies(plan, one) else None
        results.append((one.rows, _result(plan, one, found or from_whole(plan, one, outcomes))))
    return results
