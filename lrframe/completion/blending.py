"""Weigh rival fills by their errors in the trial gaps, apart for each depth into a gap."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from lrframe.support.linear import Array, power

DEPTHS = 24  # a cell's class is log2 of its distance from the data, plus this if it is of a harder kind
CLASSES = 2 * DEPTHS


class _Settings(NamedTuple):
    # The number of trial gaps that it takes to move a class away from the shares of the one before:
    inertia: float = 3.0
    # The range of a hidden sample's weight: no class is ignored, and none rests on a few samples:
    importance: tuple[float, int] = (0.02, 5)
    least_share: float = 0.05  # a rival with less is not worth its final fill
    # The sureness and the share at which a class leaves the blend of the one before:
    class_test: tuple[float, float] = (2.0, 0.4)
    # The same, at which the whole blend replaces the first rival:
    sureness: float = 1.75
    share: float = 0.25
    most_growth: int = 4  # of the squared error from one class to the next, as along a straight line
    rare: float = 0.002  # of the hidden samples: an event that so few met should not widen the interval of every gap
    unrelated: float = 2.0  # the squared difference of two unrelated values of size one


_SETTINGS = _Settings()


def classify(distance: Array, harder: Array | bool = False) -> Array:
    return (np.minimum(np.frexp(distance)[1] - 1, DEPTHS - 1).clip(0) + np.where(harder, DEPTHS, 0)).astype(np.int8)


class Evidence(NamedTuple):
    """The class and the gap of each hidden sample, and the share of each class in the real gaps."""

    classes: Array
    groups: Array
    needs: Array

    def importance(self) -> Array:
        """Weights that make the hidden samples stand for the real gaps."""
        counts = np.bincount(self.classes, minlength=CLASSES)
        weights = (self.needs[self.classes] * len(self.classes) / counts[self.classes]).clip(*_SETTINGS.importance)
        return weights / weights.sum()

    def untried(self) -> Array:
        """Whether each class lies deeper than any trial of its kind."""
        tried = np.bincount(self.classes, minlength=CLASSES).reshape(2, DEPTHS) > 0
        return ~np.logical_or.accumulate(tried[:, ::-1], 1)[:, ::-1].ravel()

    def deepest(self) -> Array:
        """The hidden samples of the two greatest depths."""
        depths = self.classes % DEPTHS
        return depths >= depths.max() - 1


def clearly_better(new: Array, old: Array, groups: Array, sureness: float, share: float) -> bool:
    """Whether squared errors fall by ``sureness`` times their scatter between gaps, or to ``share`` of the old."""
    gains = np.bincount(groups, old - new)
    return bool(gains.sum() > sureness * np.linalg.norm(gains) or new.sum() < share * old.sum())


def _before(kind: int) -> int:
    return kind - 1 if kind != DEPTHS else 0


def _shares(errors: Array, prior: Array, gaps: int) -> Array:
    """Shares that sum to one and minimise the error, drawn towards ``prior`` where the gaps are few."""
    gram = (errors.conj().T @ errors).real
    gram /= max(gram.diagonal().min(), 1e-12 * gram.max(), 1e-300)
    away = np.eye(len(prior)) - prior[:, None]
    levels, vectors = np.linalg.eigh(gram + _SETTINGS.inertia / gaps * away.T @ away)
    root = np.vstack([np.sqrt(levels.clip(0))[:, None] * vectors.T, np.ones(len(prior))])
    shares = optimize.nnls(root, np.eye(len(root))[-1], maxiter=200)[0]
    shares[shares * np.sqrt(gram.diagonal().clip(1)) < _SETTINGS.least_share * shares.sum()] = 0
    return shares / shares.sum()


def blend(errors: Array, evidence: Evidence) -> Array:
    """The share ``(CLASSES, K)`` of each rival, from their errors ``(m, K)``. The first wins unless clearly beaten."""
    importance, count = evidence.importance(), errors.shape[1]
    scores = importance @ power(errors)
    shares = np.tile(np.eye(count)[scores.argmin()], (CLASSES, 1))
    present = set(evidence.classes.tolist())
    for kind in range(CLASSES):
        shares[kind] = shares[_before(kind) if kind else 0]
        if kind in present:
            rows = evidence.classes == kind
            own, groups, prior = errors[rows], evidence.groups[rows], shares[kind]
            new, old = _shares(own, prior, len(np.unique(groups))), power(own @ prior)
            if clearly_better(power(own @ new), old, groups, *_SETTINGS.class_test):
                shares[kind] = new
            elif power(own[:, 0]).sum() < old.sum():
                shares[kind] = (prior + np.eye(count)[0]) / 2
    left = importance * power((errors * shares[evidence.classes]).sum(1))
    first = importance * power(errors[:, 0])
    wins = np.sign(np.bincount(evidence.groups, first - left)).sum()  # a gain at one jump says nothing of other gaps
    if clearly_better(left, first, evidence.groups, _SETTINGS.sureness, _SETTINGS.share if wins > 0 else 0):
        return shares
    return np.tile(np.eye(count)[0], (CLASSES, 1))


def expected_squares(errors: Array, evidence: Evidence) -> Array:
    """The squared error in each class. Beyond the deepest trial it goes on growing as it did."""
    counts = np.bincount(evidence.classes, minlength=CLASSES)
    squares = np.bincount(evidence.classes, power(errors), CLASSES) / np.maximum(counts, 1)
    growth = 1.0
    for kind in range(CLASSES):
        last = squares[_before(kind)] if kind else power(errors).mean()
        if not counts[kind]:
            squares[kind] = max(last, min(last * growth, _SETTINGS.unrelated))
        elif kind % DEPTHS and last > 0:
            growth = float(np.clip(np.sqrt(growth * squares[kind] / last), 1, _SETTINGS.most_growth))
        if kind >= DEPTHS:
            squares[kind] = max(squares[kind], squares[kind - DEPTHS])
    return squares


def calibration(squares: Array, expected: Array, evidence: Evidence) -> Array:
    """For each class, the trials' squared errors over a model's. A class with few gaps keeps near the one before."""
    ratios, factors = squares / expected.clip(np.finfo(float).tiny), np.ones(CLASSES)
    ratios = ratios.clip(max=np.quantile(ratios, 1 - _SETTINGS.rare))
    for kind in range(CLASSES):
        rows = evidence.classes == kind
        factors[kind] = factors[_before(kind)] if kind else ratios.mean()
        if rows.any():
            gaps = len(np.unique(evidence.groups[rows]))
            factors[kind] += (ratios[rows].mean() - factors[kind]) * gaps / (gaps + _SETTINGS.inertia)
    return factors
