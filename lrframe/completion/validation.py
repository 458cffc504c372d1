"""Cross-validation of fills: the errors of each choice in the trial gaps, and the search for its settings."""

import itertools
from typing import NamedTuple

import numpy as np

from lrframe.completion.blending import CLASSES, Evidence, clearly_better
from lrframe.completion.candidates import Candidates, Choice
from lrframe.completion.trials import MANY_TRIALS, trial_gaps
from lrframe.completion.windows import fits_twice
from lrframe.support.linear import Array, power

LOW_RANK = ("lowrank", "joint", "spatial")
MANY_GAPS = 20  # in one fold: enough to check a model, and so short that the samples have tested its errors


class _Settings(NamedTuple):
    gain: float = 0.995  # a larger window must bring the squared error below this share
    # On a line, so many windows in a row that are this much worse end the search:
    setback: float = 1.1
    patience: int = 3
    exact: float = 1e-16  # a squared error that nothing can improve on
    ridge_step: float = 5.0  # the factor between the ridges that are tried, up to twice each way
    ridge_test: tuple[float, float] = (1.7, 0.6)  # the sureness and the share at which another ridge is clearly better
    hope_test: tuple[float, float] = (0.5, 0.6)  # the same, short of which further folds seldom make it so


_SETTINGS = _Settings()


class CrossValidation:
    """The folds of one series, and the errors of the choices that have been tried on them."""

    def __init__(self, candidates: Candidates, values: Array, weights: Array, gaps: Array) -> None:
        settings = candidates.settings
        rng = np.random.default_rng(settings.seed)
        needs = np.bincount(candidates.classes(weights > 0)[gaps], minlength=CLASSES) / gaps.sum()
        self.candidates, box = candidates.sample(weights > 0, rng)
        if settings.is_whole or not fits_twice(settings.window, values[box].shape):
            self.candidates, box = candidates, (slice(None),)
        self.is_piece, self.weights = values[box].shape != values.shape, weights[box]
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
        self.has_many_gaps = bool(groups) and len(np.unique(groups[0])) >= MANY_GAPS
        self._misses: dict[tuple[Choice, int], Array] = {}
        self._errors: dict[Choice, Array] = {}

    def _missed(self, choice: Choice, fold: int) -> Array:
        if (choice, fold) not in self._misses:
            hidden, rest, start = self.folds[fold]
            self._misses[choice, fold] = (self.candidates.fill(choice, start, rest, False) - self.values)[hidden]
        return self._misses[choice, fold]

    def errors(self, choice: Choice) -> Array:
        if choice not in self._errors:
            errors = [self._missed(choice, fold) for fold in range(len(self.folds))]
            self._errors[choice] = self._trust * np.concatenate(errors)
        return self._errors[choice]

    def expected(self) -> Array:
        """The squared `errors` that kriging expects of itself."""
        each = self.candidates.each_posterior
        sizes = each(self.values, self.weights, lambda posterior: posterior.envelope)
        parts = [(each(start, rest, lambda p: p.variance) * sizes)[hidden] for hidden, rest, start in self.folds]
        return np.concatenate(parts)

    def score(self, choice: Choice) -> float:
        return float(self._importance @ power(self.errors(choice)))

    def tune(self, method: str, rival: float) -> Choice:
        """The best settings of a method. Its ridge is searched only if it comes near the ``rival`` score."""
        options = list(map(self._best_window, self.candidates.choices(method, self.values, self.weights)))
        best = min(options, key=self.score) if len(options) > 1 else options[0]
        settings = self.candidates.settings
        is_easy = self.candidates.is_plain and self.has_many_gaps and not settings.folds
        if is_easy and settings.own_parts and best.penalty and settings.ridge is None:
            return self._best_ridge(best, True)
        near = rival * (1.5 if len(self._trust) > MANY_TRIALS else 0.5)
        searched = best.penalty and settings.ridge is None and self.score(best) < near
        return self._best_ridge(best, False) if searched else best

    def _best_window(self, choices: list[Choice]) -> Choice:
        best, setbacks, on_line = choices[0], 0, len(choices[0].window) == 1
        for last, choice in itertools.pairwise(choices):
            if on_line and choice.window[0] > 24 + self.known.sum() / 8 and best != last:
                break  # a window this long is costly, and seldom wins unless the one before it did
            ratio = self.score(choice) / max(self.score(best), np.finfo(float).tiny)
            setbacks = setbacks + 1 if ratio > (_SETTINGS.setback if on_line else 1) else 0
            best = choice if ratio < _SETTINGS.gain else best
            if setbacks == (_SETTINGS.patience if on_line else 1) or self.score(best) < _SETTINGS.exact:
                break
        return best

    def _squares(self, choice: Choice, folds: int) -> Array:
        """The parts of the score that come from the first folds."""
        missed = np.concatenate([self._missed(choice, fold) for fold in range(folds)])
        return self._importance[: len(missed)] * power(self._trust[: len(missed)] * missed)

    def _gains(
        self, choice: Choice, best: Choice, folds: int, test: tuple[float, float] = _SETTINGS.ridge_test
    ) -> bool:
        new, old = self._squares(choice, folds), self._squares(best, folds)
        return clearly_better(new, old, self.evidence.groups[: len(new)], *test)

    def _gains_early(self, choice: Choice, best: Choice) -> bool:
        """Stop at the first fold after which the answer is plain."""
        for folds in range(1, len(self.folds) + 1):
            if self._gains(choice, best, folds):
                return True
            if not self._gains(choice, best, folds, _SETTINGS.hope_test):
                return False
        return False

    def _best_ridge(self, start: Choice, is_easy: bool) -> Choice:
        """Where a few cycles leave white noise, small ridges are the likelier, and few folds can rank them."""
        best, factors = start, (_SETTINGS.ridge_step, 1 / _SETTINGS.ridge_step)
        for factor in factors[::-1] if is_easy else factors:
            for _ in range(2):
                choice = best._replace(ridge=round(best.ridge * factor, 6))
                if not (self._gains_early(choice, best) if is_easy else self._gains(choice, best, len(self.folds))):
                    break
                best = choice
            if best != start:
                break
        return best
