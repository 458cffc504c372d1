"""Fill one series: try the methods on trial gaps, and blend the best of each kind."""

import itertools
from typing import NamedTuple

import numpy as np

from lrframe.completion.blending import CLASSES, Evidence, blend, clearly_better, expected_error
from lrframe.completion.candidates import Scene
from lrframe.completion.settings import Result, Settings
from lrframe.completion.trials import trial_gaps
from lrframe.completion.windows import Shape, power
from lrframe.support.linear import Array

RIDGE = 0.3
WINDOWED = ("logdet", "joint", "spatial")
_FEWEST = 8  # observed samples, below which no trial can tell the methods apart


class Choice(NamedTuple):
    method: str
    window: Shape = ()
    ridge: float = float("nan")

    def fill(self, scene: Scene, start: Array, weights: Array, final: bool) -> Array:
        """The fill from the linear one. The values have a mean of zero."""
        if self.method in ("linear", "mean"):
            return start if self.method == "linear" else np.zeros_like(start)
        return scene.filler(*self)(start, weights, final)


class _Contest:
    """The folds of one series, and the errors of the choices that have been tried on them."""

    def __init__(self, scene: Scene, values: Array, weights: Array, gaps: Array, settings: Settings) -> None:
        rng, self.settings = np.random.default_rng(settings.seed), settings
        needs = np.bincount(scene.classes(weights > 0)[gaps], minlength=CLASSES) / gaps.sum()
        self.scene, box = scene.sample(weights > 0, rng)
        if settings.window and any(2 * w > n for w, n in zip(settings.window, values[box].shape, strict=False)):
            self.scene, box = scene, (slice(None),)
        self.values, weights = values[box], weights[box]
        self.known = weights > 0
        self.folds, classes, groups, trust = [], [], [], []
        for fold in trial_gaps(gaps, self.known, scene.axes(gaps), settings.folds, rng):
            hidden = fold >= 0
            rest = np.where(hidden, 0, weights)
            self.folds.append((hidden, rest, self.scene.linear(np.where(hidden, 0, self.values), rest > 0)))
            classes.append(self.scene.classes(rest > 0)[hidden])
            groups.append(fold[hidden])
            trust.append(weights[hidden])
        if self.folds:
            self.evidence = Evidence(np.concatenate(classes), np.concatenate(groups), needs)
            self._trust, self._importance = np.sqrt(np.concatenate(trust).clip(max=1)), self.evidence.importance()
        self._errors: dict[Choice, Array] = {}

    def errors(self, choice: Choice) -> Array:
        if choice not in self._errors:
            errors = [(choice.fill(self.scene, start, rest, False) - self.values)[h] for h, rest, start in self.folds]
            self._errors[choice] = self._trust * np.concatenate(errors)
        return self._errors[choice]

    def score(self, choice: Choice) -> float:
        return float(self._importance @ power(self.errors(choice)))

    def tune(self, method: str, rival: float) -> Choice:
        """The best settings of a method. Its ridge is searched only if it comes near the ``rival`` score."""
        if method not in WINDOWED:
            return Choice(method)
        ridge = self.settings.ridge or RIDGE
        windows = [self.settings.window] if self.settings.window else self.scene.windows(method, self.known)
        best, idle = Choice(method, windows[0], ridge), 0
        for last, window in itertools.pairwise(windows):
            if len(window) == 1 and window[0] > 24 + self.known.sum() / 8 and best.window != last:
                break  # a window this long is costly, and seldom wins unless the one before it did
            choice = Choice(method, window, ridge)
            ratio = self.score(choice) / max(self.score(best), 1e-300)
            best, idle = choice if ratio < 0.995 else best, idle + 1 if ratio > (1.1 if len(window) == 1 else 1) else 0
            if idle == (3 if len(window) == 1 else 1) or self.score(best) < 1e-16:
                break
        if self.settings.ridge is None and self.score(best) < rival * (1.5 if len(self._trust) > 250 else 0.5):
            for factor in (5.0, 0.2):
                for _ in range(2):
                    choice = best._replace(ridge=round(best.ridge * factor, 6))
                    new, old = (self._importance * power(self.errors(c)) for c in (choice, best))
                    if not clearly_better(new, old, self.evidence.groups, 1.7, 0.6):
                        break
                    best = choice
                if best.ridge != ridge:
                    break
        return best


def fill_cells(scene: Scene, values: Array, weights: Array, gaps: Array, settings: Settings) -> Result:
    """Values that hold the fill at ``gaps``. The data have a mean of zero, a size of one and typical weights of one."""
    known, method = weights > 0, settings.method
    start = scene.linear(values, known)
    if method == "auto" and (settings.window or settings.folds == 0):
        method = scene.methods(known)[0]
    folds = settings.folds if settings.folds is not None else 0 if settings.window else None
    contest = _Contest(scene, values, weights, gaps, settings) if folds != 0 and known.sum() >= _FEWEST else None
    if contest is None or not contest.folds:
        choice = Choice("linear" if method == "auto" else method)
        if method in WINDOWED:
            windows = scene.windows(method, known)
            choice = Choice(method, settings.window or windows[len(windows) * 2 // 3], settings.ridge or RIDGE)
        return Result(choice.fill(scene, start, weights, True), choice.method, choice.window, ridge=choice.ridge)

    choices = [Choice("linear"), Choice("mean")] if method == "auto" else []
    for name in scene.methods(known)[::-1] if method == "auto" else [method]:
        choices.append(contest.tune(name, min(map(contest.score, choices), default=np.inf)))
    errors, evidence = np.column_stack([contest.errors(choice) for choice in choices]), contest.evidence
    shares = blend(errors, evidence) if len(choices) > 1 else np.ones((CLASSES, 1))
    error = expected_error((errors * shares[evidence.classes]).sum(1), evidence)
    totals, classes, result = evidence.needs @ shares, scene.classes(known)[gaps], start.copy()
    used = [k for k in np.argsort(-totals, kind="stable") if totals[k] > 0]
    result[gaps] = sum(shares[classes, k] * choices[k].fill(scene, start, weights, True)[gaps] for k in used)
    main = next((choices[k] for k in used if choices[k].window), choices[used[0]])
    return Result(result, "+".join(choices[k].method for k in used), main.window, error, main.ridge)
