"""The doubts about a fit, in words that name the remedy."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lrframe.modes.inference import ambiguity, doubts
from lrframe.modes.inference.onset import onsets
from lrframe.modes.inference.order import mean
from lrframe.modes.inference.order.selection import MAX_RANK, Choice
from lrframe.modes.plan import Plan
from lrframe.sampling.record import Record
from lrframe.sampling.trend import trend_powers
from lrframe.support.linear import Array

_OVERLAP = 2  # the variance inflation of a mode that shares half of itself with others
CANCEL = "Modes cancel each other, so their values mean little: for a drift pass trend=1, else a lower rank."


def _frequency(plan: Plan, turns: Array | float, digits: int = 4) -> str:
    parts = [f"{value:.{digits}g}" for value in turns / (2 * np.pi * plan.geometry.lengths)]
    return parts[0] if len(parts) == 1 else f"({', '.join(parts)})"


def told_apart(plan: Plan, own: Array | float, rival: Array | float) -> tuple[str, str]:
    """Two frequencies as text, with as many digits as it takes for them to differ."""
    pairs = [(_frequency(plan, own, digits), _frequency(plan, rival, digits)) for digits in range(4, 17)]
    return next((pair for pair in pairs if pair[0] != pair[1]), pairs[0])


def _limit(plan: Plan, record: Record, choice: Choice) -> str | None:
    limit = MAX_RANK if plan.max_rank is None else plan.max_rank
    if choice.cut or (0 < choice.fit.rank == limit and not choice.fit.exact):
        top = plan.top(int(record.observed[0]))
        return f"The rank reached max_rank={top}, so modes may be missing: raise max_rank."
    return None


def _nothing(plan: Plan, record: Record, choice: Choice) -> str | None:
    fit = choice.fit
    if fit.rank > fit.mean or fit.exact or choice.cut or len(plan.fixed):
        return None
    count = 3 if record.sampling.ndim == 1 else 1
    turns, shares = doubts.near_misses(record, fit, damped=plan.damped, white=plan.noise == "white", count=count)
    listed = ", ".join(f"{_frequency(plan, f)} ({share:.0%})" for f, share in zip(turns, shares, strict=True))
    text = "No mode found beyond the mean." if fit.mean else "No mode found."
    if listed:
        text += f" The strongest candidates, with their share of the power needed, are at frequency {listed}."
    beyond = ", or raise fmax" if record.band is not None or not (record.gridded or plan.measured) else ""
    return f"{text} To fit one pass rank= or frequencies={beyond}."


def _alias(plan: Plan, record: Record, choice: Choice) -> str | None:
    record, fit = mean.split(record, choice.fit)
    found = doubts.alias(record, fit, damped=plan.damped, limited=plan.fmax is not None)
    if found is None:
        return None
    own, rival = told_apart(plan, *found)
    if abs(found[1]) > record.searched[0]:
        return f"Frequency {own} may be an alias of {rival}, which was not searched: raise fmax."
    return f"Frequency {own} has an alias at {rival} that fits about as well: pass fmax= or frequencies=."


def _unseen(plan: Plan, record: Record, choice: Choice) -> list[str]:
    """What a measurement leaves open."""
    record, fit = mean.split(replace(record, whiten=choice.whiten), choice.fit)
    shown = (lambda turns: turns * np.sign(turns[np.abs(turns).argmax()])) if record.real else np.asarray
    texts = []
    if rival := ambiguity.alias(record, fit, damped=plan.damped, limited=plan.fmax is not None):
        own, other = told_apart(plan, shown(rival.found), shown(rival.turns))
        texts.append(f"Frequency {own} has an alias at {other} that fits no worse: pass fmax= or frequencies=.")
    if (turns := ambiguity.amplified(record, fit)) is not None:
        frequency = _frequency(plan, shown(turns))
        texts.append(f"The data hardly show the large mode at frequency {frequency}: lower the rank or fmax.")
    if len(plan.powers) < len(trend_powers(plan.trend, record.sampling.ndim)):
        texts.append("The measurement cancels terms of the trend, so the signal lacks them: see 'power'.")
    return texts


def caveats(plan: Plan, record: Record, choices: Sequence[Choice], model: Array) -> Array:
    """For each series, its caveats a line each."""
    texts = []
    overlapping = np.array([(choice.fit.loss > _OVERLAP * choice.fit.strength).sum() > 2 for choice in choices])
    for row, onset in enumerate(onsets(record, record.values - model, overlapping).tolist()):
        own, choice = record.take(np.array([row])), choices[row]
        found = [_limit(plan, own, choice), _nothing(plan, own, choice)] if choice.criterion else []
        found += _unseen(plan, own, choice) if plan.measured else [_alias(plan, own, choice)]
        if choice.frail is not None:
            frequency = _frequency(plan, choice.frail)
            found.append(f"Frequency {frequency} may be part of a broad hump of noise: see lr.plot, or pass rank=.")
        if doubts.cancels(own, choice.fit, model[row]):
            found.append(CANCEL)
        if not np.isnan(onset):
            start = onset * plan.geometry.lengths[0]
            found.append(f"The signal starts late, about {start:.4g} after the origin: fit from there on.")
        texts.append("\n".join(text for text in found if text))
    return np.array(texts)
