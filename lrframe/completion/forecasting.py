"""Forecast the channels of one series: the rivals are tried from past origins, and the best are blended for each lead.

The Gaussian process of wandering cycles comes first, and gives the errors. Those of a blend are its errors, times their
ratio at the past origins. Positive data whose scatter grows with their size are forecast as logarithms.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lrframe.completion import caveats
from lrframe.completion.blending import CLASSES, Evidence, blend, classify
from lrframe.completion.candidates import Candidates, Scattered
from lrframe.completion.cycles import leaves_noise
from lrframe.completion.mixtures import Mixtures
from lrframe.completion.parts import Workspace
from lrframe.completion.settings import FEWEST, Bounds, Choice, Settings
from lrframe.completion.wandering.process import TILE, Process, identify_process
from lrframe.completion.wandering.selection import Wishes
from lrframe.noise.envelope import envelope
from lrframe.support.linear import Array, power

_CYCLES = Choice("cycles")


class _Settings(NamedTuple):
    origins: int = 6
    first_origins: int = 2  # after which a rival that is far behind is dropped
    behind: float = 1.2  # times the first rival's squared error
    tried: float = 0.2  # of the samples: the longest lead that is tried, so that enough are left to forecast from
    recent: float = 0.4  # of the samples, among which the origins lie
    check_window: int = 24  # of the one continuation that checks a model which has left white noise
    horizons: int = 64  # the record is cut to so many times the horizon, or else to a tile
    far: float = 1.0  # records: no sample has tested a lead that is longer
    # In deviance: logarithms are modelled if the innovations promise the first gain, and kept if they give the second.
    logarithm: tuple[float, float] = (2.0, 4.0)
    rounding: float = 1e-13  # of the largest value: a smaller one may be a zero that standardising has moved
    surprise: float = 5.0  # standard deviations, of a last innovation that the model cannot have foreseen
    last: int = 2  # samples, too few to tell a step from an outlier


_SETTINGS = _Settings()


class Forecast(NamedTuple):
    """At the cells of the future, in the units of ``settings``."""

    means: Array  # (C, h)
    variances: Array  # of new observations
    settings: Settings
    method: str
    caveats: list[str]

    def band(self, reach: float, limits: Bounds | None) -> tuple[Array, Array, Array, Array]:
        """In the data's units: the prediction, its standard deviation, and its limits so many of those away."""
        settings, errors = self.settings, np.sqrt(self.variances)
        half = reach * errors * ((1 + 1j) / np.sqrt(2) if np.iscomplexobj(self.means) else 1)
        with np.errstate(over="ignore"):
            middle, lower, upper = (settings.to_data(self.means + side * half) for side in (0, -1, 1))
            std = errors * settings.unit
            if settings.logarithmic:  # that of a lognormal law
                std = middle * np.exp(std**2 / 2) * np.sqrt(np.expm1(std**2))
        if limits:
            middle, lower, upper = (own.clip(*limits) for own in (middle, lower, upper))
        return middle, std, lower, upper


class _Trials:
    """The errors of choices after the past origins of one series. ``count`` cells are its past."""

    def __init__(self, candidates: Candidates, values: Array, weights: Array, count: int) -> None:
        self.candidates, self.values, self.weights = candidates, values, weights
        places, seen = candidates.places(len(values)), np.flatnonzero(weights)
        self.leads = classify(np.maximum(places[count:] - places[seen[-1]], 1))
        length = int(np.clip(places[-1] - places[seen[-1]], 1, max(_SETTINGS.tried * len(seen), 1)))
        spacing = np.clip(_SETTINGS.recent * len(seen) / _SETTINGS.origins, 1, length)
        firsts = len(seen) - length - (spacing * np.arange(_SETTINGS.origins)).astype(int)
        self.folds = [seen[first : first + length] for first in firsts if first >= FEWEST // 2]
        leads = [places[fold] - places[seen[seen < fold[0]][-1]] for fold in self.folds]
        needs = np.bincount(self.leads, minlength=CLASSES) / len(self.leads)
        origins = np.arange(len(self.folds)).repeat(length)
        self.evidence = Evidence(classify(np.maximum(np.concatenate(leads), 1)), origins, needs)
        self._errors: dict[tuple[Choice, int], Array] = {}

    def continued(self, choice: Choice, first: int, end: int, final: bool) -> Array:
        """The values of the first ``end`` cells, from the samples before the ``first``."""
        weights = np.where(np.arange(end) < first, self.weights[:end], 0)
        seen = np.flatnonzero(weights)
        start = np.interp(np.arange(end), seen, self.values[seen])
        return self.candidates.fill(choice, start, weights, final)

    def errors(self, choice: Choice, origins: int | None = None) -> Array:
        for k, fold in enumerate(self.folds[:origins]):
            if (choice, k) not in self._errors:
                missed = self.continued(choice, fold[0], fold[-1] + 1, False)[fold] - self.values[fold]
                self._errors[choice, k] = missed * np.sqrt(self.weights[fold].clip(max=1))
        return np.concatenate([self._errors[choice, k] for k in range(len(self.folds[:origins]))])

    def score(self, choice: Choice, origins: int | None = None) -> float:
        return float(power(self.errors(choice, origins)).mean())


def _options(trials: _Trials, name: str, is_plain: bool) -> Iterator[Choice]:
    """A method's settings. A continuation needs a long window, so only the longest are tried."""
    for ladder in trials.candidates.choices(name, trials.values, trials.weights):
        short = [own for own in ladder if own.window <= (_SETTINGS.check_window,)]
        yield from short[-1:] if is_plain and short else ladder[::-2][:2]


def _rivals(trials: _Trials, is_plain: bool) -> list[Choice]:
    candidates, method = trials.candidates, trials.candidates.settings.method
    guests = candidates.guests("forecast", trials.values, trials.weights)
    if method != "auto":
        return [min(_options(trials, method, False), key=trials.score)]
    rivals, early = [_CYCLES], _SETTINGS.first_origins
    for name in ["lowrank"] * (not isinstance(candidates, Scattered)) + guests:
        best = min(
            _options(trials, name, is_plain), key=partial(trials.score, origins=None if name in guests else early)
        )
        if name in guests or trials.score(best, early) < _SETTINGS.behind * trials.score(_CYCLES, early):
            rivals.append(best)
    return rivals


def _forecast_one(candidates: Candidates, values: Array, weights: Array, count: int) -> tuple[Array, Array, list[str]]:
    """The means and the variances of the future of one series, and the methods that gave them."""
    process, trials = candidates.process, _Trials(candidates, values, weights, count)
    assert process is not None
    white = process.innovations[0]
    rivals = _rivals(trials, leaves_noise(white, np.ones(len(white), bool)) and not process.is_crowded)
    own, variances = (array[0, count:] for array in process.signal(values[None], weights, errors=True))
    variances = (variances + process.noise[0]) * envelope(power(white), np.ones(len(white), bool))[-1]
    variances += process.jumps[0] * (process.places[count:] - process.places[weights > 0][-1])  # steps may come again
    if rivals == [_CYCLES]:
        return own, variances, [_CYCLES.method]

    errors, evidence = np.column_stack([trials.errors(choice) for choice in rivals]), trials.evidence
    shares = blend(errors, evidence) if len(rivals) > 1 else np.ones((CLASSES, 1))
    left, totals = power((errors * shares[evidence.classes]).sum(1)).mean(), evidence.needs @ shares
    used, means = [k for k in np.argsort(-totals, kind="stable") if totals[k] > 0], np.zeros_like(own)
    for k in used:
        future = own if rivals[k] == _CYCLES else trials.continued(rivals[k], count, len(values), True)[count:]
        means += shares[trials.leads, k] * future
    ratio = left / max(trials.score(_CYCLES), np.finfo(float).tiny)
    return means, variances * max(ratio, np.sqrt(ratio)), [rivals[k].method for k in used]


def _as_logarithms(
    process: Process, mixed: Mixtures, settings: Settings, wishes: Wishes
) -> tuple[Process, Mixtures, Settings] | None:
    """The model of one channel's logarithms, if the data are likelier under it."""
    seen = mixed.weights > 0
    if mixed.patterns.size > 1 or np.iscomplexobj(mixed.values) or process.innovations.shape[1] != seen.sum():
        return None
    data = settings.to_data(mixed.values[0, seen])
    if data.min() <= _SETTINGS.rounding * data.max() or (logs := np.log(data)).std() == 0:
        return None
    squares, relative = power(process.innovations[0]), np.exp(logs - logs.mean())
    promise = len(data) * np.log(squares[1:].sum() / (squares[1:] / (relative[1:] * relative[:-1])).sum())
    if not promise > _SETTINGS.logarithm[0]:
        return None
    values = np.zeros_like(mixed.values)
    values[0, seen] = (logs - logs.mean()) / logs.std()
    other = identify_process(process.places, values, mixed.weights, wishes)
    jacobian = 2 * (logs.sum() + len(logs) * np.log(logs.std() / settings.unit))
    if other.deviance + jacobian > process.deviance - _SETTINGS.logarithm[1]:
        return None
    return other, mixed._replace(values=values), replace(settings, level=logs.mean(), unit=logs.std(), logarithmic=True)


def _doubts(process: Process, seen: Array) -> list[str]:
    is_far = process.places[-1] - seen[-1] > _SETTINGS.far * (seen[-1] - seen[0])
    is_whole = process.innovations.shape[1] == len(seen)
    is_surprised = is_whole and np.abs(process.innovations[:, -_SETTINGS.last :]).max() > _SETTINGS.surprise
    return [caveats.FAR] * bool(is_far) + [caveats.SURPRISE] * bool(is_surprised)


def forecasted(
    places: Array, future: Array, mixed: Mixtures, settings: Settings, wishes: Wishes, workspace: Workspace
) -> Forecast:
    """Continue the mixtures at the cells ``places`` to the cells ``future``. Both rise, in steps."""
    if not settings.unit:  # every channel is constant
        zeros = np.zeros((mixed.patterns.shape[1], len(future)))
        return Forecast(zeros, zeros, settings, "mean", [])
    seen = np.flatnonzero(mixed.weights)
    kept = max(TILE, int(_SETTINGS.horizons * (future[-1] - places[seen[-1]])))
    past = slice(seen[max(len(seen) - kept, 0)], None)
    count, places = len(places[past]), np.r_[places[past], future]
    values = np.pad(mixed.values[:, past], ((0, 0), (0, len(future))))
    weights = np.pad(mixed.weights[past], (0, len(future)))
    mixed = mixed._replace(values=values, weights=weights)

    wishes = wishes._replace(whole_periods=True, smoother=False)
    process = identify_process(places, values, weights, wishes)
    if settings.method != "mean":
        process, mixed, settings = _as_logarithms(process, mixed, settings, wishes) or (process, mixed, settings)
    is_even, rows = bool((np.diff(places) == 1).all()), []
    if settings.method == "lowrank" and not is_even:
        raise ValueError("method='lowrank' continues an even axis by its own steps. Choose 'auto'.")
    scale = replace(settings, level=0.0) if np.ndim(settings.level) else settings  # mixtures have no level
    line = Candidates(workspace, scale) if is_even else Scattered(workspace, scale, places[:, None])
    for row, series in enumerate(mixed.values):
        rows.append(_forecast_one(replace(line, process=process.of_series(row)), series, weights, count))

    means, variances = (np.array([row[k] for row in rows]) for k in (0, 1))
    variances = mixed.errors(means, variances) + mixed.rest[:, None]
    method = "+".join(dict.fromkeys(name for row in rows for name in row[2]))
    return Forecast(mixed.to_channels(means), variances, settings, method, _doubts(process, places[weights > 0]))
