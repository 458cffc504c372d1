"""Fill one series: try the methods on trial gaps, and blend the best of each kind."""

import itertools
from collections.abc import Iterator

import numpy as np

from lrframe.completion.blending import CLASSES, Evidence, blend, clearly_better, expected_error
from lrframe.completion.candidates import Candidates, Choice
from lrframe.completion.settings import FEWEST, RIDGE, Result
from lrframe.completion.trials import MANY_TRIALS, trial_gaps
from lrframe.completion.windows import fits_twice
from lrframe.support.linear import Array, Shape, power

LOW_RANK = ("lowrank", "joint", "spatial")
_GAIN = 0.995  # a larger window must bring the squared error below this share
_SETBACK, _PATIENCE = 1.1, 3  # on a line, so many windows in a row that are this much worse end the search
_EXACT = 1e-16  # a squared error that nothing can improve on
_RIDGE_STEP = 5.0  # the factor between the ridges that are tried, up to twice each way
_RIDGE_TEST = 1.7, 0.6  # the sureness and the share at which another ridge is clearly better


def _ladders(candidates: Candidates, method: str, known: Array) -> Iterator[list[Choice]]:
    """For each structure and penalty that a method may take, the choices in order of their windows."""
    settings = candidates.settings
    if method not in LOW_RANK:
        yield [Choice(method)]
        return
    for structure, penalty in settings.pairs:
        if method == "lowrank" or structure.is_called("hankel"):
            windows: list[Shape] = [settings.window] if settings.window else candidates.windows(method, known)
            ridge = settings.ridge or RIDGE
            yield [Choice(method, structure, penalty, w, ridge) for w in (windows if structure.has_window else [()])]


class _CrossValidation:
    """The folds of one series, and the errors of the choices that have been tried on them."""

    def __init__(self, candidates: Candidates, values: Array, weights: Array, gaps: Array) -> None:
        settings = candidates.settings
        rng = np.random.default_rng(settings.seed)
        needs = np.bincount(candidates.classes(weights > 0)[gaps], minlength=CLASSES) / gaps.sum()
        self.candidates, box = candidates.sample(weights > 0, rng)
        if settings.is_whole or not fits_twice(settings.window, values[box].shape):
            self.candidates, box = candidates, (slice(None),)
        self.values, weights = values[box], weights[box]
        self.known = weights > 0
        self.folds, classes, groups, trust = [], [], [], []
        for fold in trial_gaps(gaps, self.known, candidates.axes(gaps), settings.folds, rng):
            hidden = fold >= 0
            rest = np.where(hidden, 0, weights)
            self.folds.append((hidden, rest, self.candidates.linear(np.where(hidden, 0, self.values), rest > 0)))
            classes.append(self.candidates.classes(rest > 0)[hidden])
            groups.append(fold[hidden])
            trust.append(weights[hidden])
        if self.folds:
            self.evidence = Evidence(np.concatenate(classes), np.concatenate(groups), needs)
            self._trust, self._importance = np.sqrt(np.concatenate(trust).clip(max=1)), self.evidence.importance()
        self._errors: dict[Choice, Array] = {}

    def errors(self, choice: Choice) -> Array:
        if choice not in self._errors:
            fill = self.candidates.fill
            errors = [(fill(choice, start, rest, False) - self.values)[hidden] for hidden, rest, start in self.folds]
            self._errors[choice] = self._trust * np.concatenate(errors)
        return self._errors[choice]

    def score(self, choice: Choice) -> float:
        return float(self._importance @ power(self.errors(choice)))

    def tune(self, method: str, rival: float) -> Choice:
        """The best settings of a method. Its ridge is searched only if it comes near the ``rival`` score."""
        best = min(map(self._best_window, _ladders(self.candidates, method, self.known)), key=self.score)
        near = rival * (1.5 if len(self._trust) > MANY_TRIALS else 0.5)
        searched = best.penalty and self.candidates.settings.ridge is None and self.score(best) < near
        return self._best_ridge(best) if searched else best

    def _best_window(self, choices: list[Choice]) -> Choice:
        best, setbacks, on_line = choices[0], 0, len(choices[0].window) == 1
        for last, choice in itertools.pairwise(choices):
            if on_line and choice.window[0] > 24 + self.known.sum() / 8 and best != last:
                break  # a window this long is costly, and seldom wins unless the one before it did
            ratio = self.score(choice) / max(self.score(best), np.finfo(float).tiny)
            setbacks = setbacks + 1 if ratio > (_SETBACK if on_line else 1) else 0
            best = choice if ratio < _GAIN else best
            if setbacks == (_PATIENCE if on_line else 1) or self.score(best) < _EXACT:
                break
        return best

    def _best_ridge(self, start: Choice) -> Choice:
        best = start
        for factor in (_RIDGE_STEP, 1 / _RIDGE_STEP):
            for _ in range(2):
                choice = best._replace(ridge=round(best.ridge * factor, 6))
                new, old = (self._importance * power(self.errors(c)) for c in (choice, best))
                if not clearly_better(new, old, self.evidence.groups, *_RIDGE_TEST):
                    break
                best = choice
            if best != start:
                break
        return best


def _result(values: Array, used: list[Choice], error: float) -> Result:
    """The record names the settings of the first low-rank method among those ``used``."""

    def name(choice: Choice) -> str:
        is_log_det = choice.method == "lowrank" and choice.penalty and choice.penalty.is_called("log_det")
        return "logdet" if is_log_det else choice.method

    result = Result(values, "+".join(map(name, used)), error=error)
    for _, structure, penalty, window, ridge in used:
        if structure and penalty:
            return result._replace(window=window, ridge=ridge, structure=structure.label, penalty=penalty.label)
    return result


def fill_cells(candidates: Candidates, values: Array, weights: Array, gaps: Array) -> Result:
    """Values that hold the fill at ``gaps``. The data have a mean of zero, a size of one and typical weights of one."""
    known, settings = weights > 0, candidates.settings
    start, method = candidates.linear(values, known), settings.method
    if method == "auto" and (settings.window or settings.folds == 0):
        method = candidates.methods(known)[0]
    all_given = settings.window and len(settings.pairs) == 1
    validated = known.sum() >= FEWEST and (not all_given if settings.folds is None else settings.folds)
    trials = _CrossValidation(candidates, values, weights, gaps) if validated else None
    if trials is None or not trials.folds:
        ladder = next(_ladders(candidates, "linear" if method == "auto" else method, known))
        choice = ladder[len(ladder) * 2 // 3]
        return _result(candidates.fill(choice, start, weights, True), [choice], np.nan)

    choices = [Choice("linear"), Choice("mean")] if method == "auto" else []
    for name in candidates.methods(known)[::-1] if method == "auto" else [method]:
        choices.append(trials.tune(name, min(map(trials.score, choices), default=np.inf)))
    errors, evidence = np.column_stack([trials.errors(choice) for choice in choices]), trials.evidence
    shares = blend(errors, evidence) if len(choices) > 1 else np.ones((CLASSES, 1))
    error = expected_error((errors * shares[evidence.classes]).sum(1), evidence)
    totals, classes, result = evidence.needs @ shares, candidates.classes(known)[gaps], start.copy()
    used = [k for k in np.argsort(-totals, kind="stable") if totals[k] > 0]
    result[gaps] = sum(shares[classes, k] * candidates.fill(choices[k], start, weights, True)[gaps] for k in used)
    return _result(result, [choices[k] for k in used], error)
