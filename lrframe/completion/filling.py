"""Fill one series: try the methods on trial gaps, and blend the best of each kind."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrframe.completion import caveats
from lrframe.completion.blending import CLASSES, Evidence, blend, calibration, expected_squares
from lrframe.completion.candidates import Candidates, Choice
from lrframe.completion.identification import LONG_GAP
from lrframe.completion.settings import FEWEST, Result
from lrframe.completion.tiles import SAMPLE
from lrframe.completion.validation import MANY_GAPS, CrossValidation
from lrframe.noise.kriging import Kriging, Posterior
from lrframe.support.linear import Array, power

_KRIGING, _LINEAR = Choice("kriging"), Choice("linear")


class _Settings(NamedTuple):
    well_tested: int = 300  # samples: what their tests of whiteness miss is worth under a twentieth of a squared error
    tie: float = 1.1  # a ratio of squared errors that a few trials cannot tell from one
    # Of kriging's squared error at the deepest trials: only such a blend is trusted beyond them:
    far_better: float = 0.25
    freedom: int = 8  # independent errors, whose RMS is within a factor of two of its expectation 49 times in 50
    exact: float = 1e-10  # a squared error that nobody will miss


_SETTINGS = _Settings()


def _needs_kriging(candidates: Candidates, known: Array, gaps: Array) -> bool:
    """Trials alone serve a long record or several channels, unless some gap is too long for them.

    ``known`` may be the piece that is tried, and ``gaps`` are those of the whole.
    """
    settings = candidates.settings
    if settings.method != "auto" or settings.own_parts or settings.window or not candidates.can_krige(known):
        return False
    if gaps.ndim == 1 and gaps.size <= SAMPLE:
        return True
    outages = np.flatnonzero(np.diff(gaps.reshape(len(gaps), -1).all(1), prepend=False, append=False))
    return np.diff(outages)[::2].max(initial=0) > min(len(gaps), SAMPLE) / LONG_GAP


def _is_piecewise(trials: CrossValidation) -> bool:
    """Whether straight lines are exact in most trials, and cost little in the rest: they then come first."""
    is_exact = np.median(power(trials.errors(_LINEAR))) < _SETTINGS.exact * np.finfo(float).eps
    return bool(is_exact and trials.score(_LINEAR) <= _SETTINGS.tie * trials.score(_KRIGING))


def _result(values: Array, used: list[Choice]) -> Result:
    """The record names the settings of the first low-rank method among those ``used``."""

    def name(choice: Choice) -> str:
        is_log_det = choice.method == "lowrank" and choice.penalty and choice.penalty.is_called("log_det")
        return "logdet" if is_log_det else choice.method

    result = Result(values, "+".join(map(name, used)))
    for _, structure, penalty, window, ridge, _ in used:
        if structure and penalty:
            return result._replace(window=window, ridge=ridge, structure=structure.label, penalty=penalty.label)
    return result


def _method(candidates: Candidates, known: Array) -> str:
    """A window, or no folds, leaves nothing to compete."""
    settings = candidates.settings
    alone = settings.method == "auto" and (settings.window or settings.folds == 0)
    return candidates.methods(known)[0] if alone else settings.method


def _rivals(
    candidates: Candidates, trials: CrossValidation, values: Array, weights: Array, gaps: Array
) -> tuple[Candidates, list[Choice]]:
    """The best choice of each method, the favourite first; and the candidates, with a model if kriging is one."""
    method = _method(candidates, weights > 0)
    choices = [_LINEAR, Choice("mean")] if method == "auto" else []
    if method == "kriging" or _needs_kriging(candidates, trials.known, gaps):
        candidates = candidates if candidates.models else candidates.modelled(values, weights)
        trials.candidates = trials.candidates.modelled(trials.values, trials.weights) if trials.is_piece else candidates
        choices.insert(1 if method == "auto" and _is_piecewise(trials) else 0, _KRIGING)
    elif method == "auto" and candidates.settings.own_parts and not trials.is_piece:
        trials.candidates = candidates.screened(values, weights)
    names = candidates.methods(weights > 0)[::-1] if method == "auto" else sorted({method} - {"kriging"})
    guests = trials.candidates.guests("fill", trials.values, trials.weights)
    if method == "cycles" or (
        _KRIGING in choices and method == "auto" and values.ndim == 1 and not candidates.is_plain
    ):
        candidates = candidates.wandering(values, weights)
        trials.candidates = (
            trials.candidates.wandering(trials.values, trials.weights) if trials.is_piece else candidates
        )
        names += ["cycles"] if candidates.process and not candidates.process.is_crowded else []
    for name in dict.fromkeys(names + guests):
        choices.append(trials.tune(name, min(map(trials.score, choices), default=np.inf)))
    if candidates.settings.own_parts:
        choices.sort(key=lambda choice: choice.penalty is None)
    return candidates, choices


def _untested(candidates: Candidates, values: Array, weights: Array) -> Result:
    method = _method(candidates, weights > 0)
    candidates.guests("fill", values, weights)
    is_short = method == "cycles" and np.count_nonzero(weights) < FEWEST
    ladder = candidates.choices("linear" if method == "auto" or is_short else method, values, weights)[0]
    choice = ladder[len(ladder) * 2 // 3]
    candidates = candidates.modelled(values, weights) if choice.method == "kriging" else candidates
    candidates = candidates.wandering(values, weights) if choice.method == "cycles" else candidates
    return _result(candidates.fill(choice, candidates.linear(values, weights > 0), weights, True), [choice])


def _beyond_trials(shares: Array, errors: Array, evidence: Evidence) -> Array:
    """The classes that go to the first rival: no trial reaches them, and no blend is far better than it."""
    deep = evidence.deepest()
    blended = (errors[deep] * shares[evidence.classes[deep]]).sum(1)
    far_better = power(blended).sum() < _SETTINGS.far_better * power(errors[deep, 0]).sum()
    return np.zeros(CLASSES, bool) if far_better else evidence.untried()


def _passes_check(candidates: Candidates, values: Array, weights: Array, gaps: Array) -> bool:
    """Whether the model leaves only noise, and the gaps are so many and short that the samples have tested its errors.

    The model of a short record, or of modes that are not steady, must also beat its rivals in one fold.
    """
    if not candidates.is_plain or candidates.settings.folds or candidates.settings.bounds:
        return False
    if candidates.guests("fill", values, weights):
        return False
    is_tested = candidates.models[0].is_sufficient and np.count_nonzero(weights) >= _SETTINGS.well_tested
    if is_tested and np.count_nonzero(gaps[1:] > gaps[:-1]) >= MANY_GAPS:
        return True
    once = replace(candidates, settings=replace(candidates.settings, folds=1))
    trials = CrossValidation(once, values, weights, gaps)
    if not trials.has_many_gaps:
        return False
    choices = _rivals(once, trials, values, weights, gaps)[1]
    return min(choices, key=trials.score) == _KRIGING or _keeps_kriging(trials, choices)


def _keeps_kriging(trials: CrossValidation, choices: list[Choice]) -> bool:
    errors = np.column_stack([trials.errors(choice) for choice in choices])
    return bool((blend(errors, trials.evidence)[:, choices.index(_KRIGING)] == 1).all())


def _kriged(model: Kriging, values: Array, weights: Array, gaps: Array) -> Result:
    """The fill of a model that is trusted, with its own errors."""
    posterior = model.given(values, weights)
    squares, doubt = _posterior_squares(model, posterior, gaps)
    return _with_errors(_result(posterior.mean, [_KRIGING]), gaps, squares, doubt)


def _with_errors(result: Result, gaps: Array, squares: Array, doubt: str) -> Result:
    std, error = np.zeros(gaps.shape), float(np.sqrt(squares.mean()))
    std[gaps] = np.sqrt(squares)
    return result._replace(error=error, std=std, caveats=doubt if error**2 > _SETTINGS.exact else "")


def fill_cells(candidates: Candidates, values: Array, weights: Array, gaps: Array) -> Result:
    """Values that hold the fill at ``gaps``. The data have a mean of zero, a size of one and typical weights of one."""
    known, settings = weights > 0, candidates.settings
    all_given = settings.window and len(settings.pairs) == 1
    validated = known.sum() >= FEWEST and (not all_given if settings.folds is None else settings.folds)
    if validated and known.ndim == 1 and known.size <= SAMPLE and _needs_kriging(candidates, known, gaps):
        candidates = candidates.modelled(values, weights)
        if _passes_check(candidates, values, weights, gaps):
            return _kriged(candidates.models[0], values, weights, gaps)
    trials = CrossValidation(candidates, values, weights, gaps) if validated else None
    if trials is None or not trials.folds:
        return _untested(candidates, values, weights)

    candidates, choices = _rivals(candidates, trials, values, weights, gaps)
    errors, evidence = np.column_stack([trials.errors(choice) for choice in choices]), trials.evidence
    shares = blend(errors, evidence) if len(choices) > 1 else np.ones((CLASSES, 1))
    left, classes = (errors * shares[evidence.classes]).sum(1), candidates.classes(known)[gaps]
    if candidates.models:
        handed, expected = _beyond_trials(shares, errors, evidence), trials.expected()
        shares[handed] = np.eye(len(choices))[0]
        factors = calibration(power(left), expected, evidence)
        factors[handed] = calibration(power(errors[:, 0]), expected, evidence).clip(1)[handed]
        squares, doubt = _modelled_squares(candidates, values, weights, gaps, factors[classes])
    else:
        squares, doubt = expected_squares(left, evidence)[classes], ""
    if squares[evidence.untried()[classes]].sum() > squares.sum() / 2:
        doubt = caveats.UNTRIED

    totals, start = evidence.needs @ shares, candidates.linear(values, known)
    used = [k for k in np.argsort(-totals, kind="stable") if totals[k] > 0]
    filled = start.copy()
    filled[gaps] = sum(shares[classes, k] * candidates.fill(choices[k], start, weights, True)[gaps] for k in used)
    return _with_errors(_result(filled, [choices[k] for k in used]), gaps, squares, doubt)


def _modelled_squares(
    candidates: Candidates, values: Array, weights: Array, gaps: Array, factors: Array
) -> tuple[Array, str]:
    """The expected squared errors in the gaps, which are kriging's times the ``factors``, and any doubt about them."""
    if gaps.ndim > 1:
        return factors * candidates.each_posterior(values, weights, lambda p: p.variance * p.envelope)[gaps], ""
    (model,) = candidates.models
    squares, doubt = _posterior_squares(model, model.given(values, weights), gaps)
    return factors * squares, doubt


def _posterior_squares(model: Kriging, posterior: Posterior, gaps: Array) -> tuple[Array, str]:
    squares = (posterior.variance * posterior.envelope)[gaps]
    if model.hides_phase:
        return squares, caveats.UNSEEN
    return squares, caveats.FEW if gaps.sum() >= _SETTINGS.freedom > posterior.freedom(gaps) else ""
