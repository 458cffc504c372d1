"""Small problems with rival minima, for each kind of model that has a certificate, and an independent search.

The data hold one mode more than is fitted, all of about one strength, so that leaving out each is a local minimum.
`fit` is judged at its own answer, and again when it is made to stop at each of those minima.
"""

import itertools
import warnings
from typing import NamedTuple
from unittest import mock

import numpy as np
import xarray as xr

import lrframe as lr
from lrframe.modes.models.free.model import FreeModes

FEATURES = ("trend", "fixed", "undamped", "shared", "gaps", "image")
KINDS = [(), *((name,) for name in FEATURES), *itertools.combinations(FEATURES, 2), FEATURES[:5], FEATURES, ("mean",)]
STARTS, STEPS = 24, 14


class Problem(NamedTuple):
    data: np.ndarray  # (channels, *grid)
    weights: np.ndarray
    exponents: np.ndarray  # (K + 1, d), per sample; each stands for a pair if the data are real
    options: dict


def problem(kind, seed, missing=None):
    """``missing`` is the share of samples to hide, in place of one or two and perhaps an end."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    shape = tuple(rng.integers(7, 11, 2)) if "image" in kind else (int(rng.integers(24, 64)),)
    cells, real = np.indices(shape).reshape(len(shape), -1).T, rng.random() < 0.3
    count, channels = 2 if real else int(rng.integers(2, 4)), int(rng.integers(2, 4)) if "shared" in kind else 1
    exponents = 1j * rng.uniform(-3, 3, (count, len(shape)))
    if "undamped" not in kind or rng.random() < 0.3:
        exponents += rng.normal(0, 0.7, exponents.shape) / shape
    waves = np.exp(exponents @ cells.T)
    sizes = rng.standard_normal((channels, 2 * count)).view(complex)
    sizes *= 10 ** -(rng.uniform(0, 0.9) * (np.arange(count) == 0)) / np.linalg.norm(sizes, axis=0)
    data = sizes @ (waves / np.sqrt(np.mean(np.abs(waves) ** 2, 1, keepdims=True)))
    data += 10 ** rng.uniform(-2.5, -0.7) * rng.standard_normal((channels, 2 * len(cells))).view(complex)
    options = {"rank": (count - 1) * (1 + real), "damped": "undamped" not in kind}
    if "trend" in kind:
        options["trend"] = int(rng.integers(0, 2 if "image" in kind else 3))
        data += 3 * (1 + cells[:, 0] / shape[0]) ** options["trend"]
    if "fixed" in kind:
        options["frequencies"] = rng.uniform(0.05, 0.45, (1, len(shape)))
        data += 2 * np.exp(2j * np.pi * cells @ options["frequencies"][0])
    if "mean" in kind:
        data, options = data + 5, {"max_rank": options["rank"] + 1, "noise": "white"}
    weights = rng.uniform(0.6, 1.5, data.shape) if rng.random() < 0.25 else np.ones(data.shape)
    if missing:
        weights[:, rng.random(len(cells)) < missing] = 0
    elif "gaps" in kind:
        weights[rng.integers(channels), rng.integers(len(cells) // 4, 3 * len(cells) // 4, rng.integers(1, 3))] = 0
        weights[:, : rng.choice([0, 0, 3])] = 0
    data = data.real if real else data
    return Problem(data.reshape(channels, *shape), weights.reshape(channels, *shape), exponents, options)


def known_columns(case, cells):
    degree = 0 if "max_rank" in case.options else case.options.get("trend", -1)
    powers = [p for p in itertools.product(range(degree + 1), repeat=cells.shape[1]) if sum(p) <= degree]
    columns = [np.prod((cells / cells.max(0)) ** p, 1) for p in powers]
    for frequency in case.options.get("frequencies", ()):
        columns += [np.exp(2j * np.pi * sign * cells @ frequency) for sign in (1, -1)[: 1 + np.isrealobj(case.data)]]
    return np.reshape(columns, (-1, len(cells))).T


def least_misfit(case, rank, rng):
    """By Gauss-Newton on complex modes, from each subset of the true ones and from random ones."""
    channels, *shape = case.data.shape
    cells, damped = np.indices(shape).reshape(len(shape), -1).T, case.options.get("damped", True)
    root, known = np.sqrt(case.weights).reshape(channels, -1, 1), known_columns(case, cells)
    target, middle = root * case.data.reshape(channels, -1, 1), cells - cells.mean(0)

    def misfit(exponents):
        waves = np.exp(middle @ exponents.mT)
        waves /= np.abs(waves).max(1, keepdims=True)
        columns = root * np.concatenate([waves, np.broadcast_to(known, (len(waves), *known.shape))], 2)[:, None]
        basis, triangle = np.linalg.qr(columns)
        parts = basis.mT.conj() @ target
        rest, sizes = target - basis @ parts, np.linalg.solve(triangle + 1e-12 * np.eye(parts.shape[2]), parts)
        slopes = ((columns * sizes.mT)[..., :rank, None] * middle[:, None]).reshape(*columns.shape[:3], -1)
        slopes -= basis @ (basis.mT.conj() @ slopes)
        normal, pull = (slopes.mT.conj() @ slopes).sum(1), (slopes.mT.conj() @ rest).sum(1)
        normal += 1e-12 * (1 + np.abs(normal).max((1, 2), keepdims=True)) * np.eye(normal.shape[1])
        step = np.linalg.solve(normal, pull) if damped else 1j * np.linalg.solve(normal.real, pull.imag)
        step = step.reshape(exponents.shape)
        return np.sum(np.abs(rest) ** 2, (1, 2, 3)), step / np.maximum(np.abs(step) * 3, 1)

    true = np.vstack([case.exponents, case.exponents.conj()]) if np.isrealobj(case.data) else case.exponents
    exponents = rng.normal(0, 0.1, (STARTS, rank, len(shape))) + 1j * rng.uniform(
        -np.pi, np.pi, (STARTS, rank, len(shape))
    )
    exponents = np.vstack([exponents, *(np.array([subset]) for subset in itertools.combinations(true, rank))])
    exponents = exponents if damped else 1j * exponents.imag
    (least, step), length = misfit(exponents), np.ones((len(exponents), 1, 1))
    for _ in range(STEPS):
        trial = exponents + length * step
        value, next_step = misfit(trial)
        better = (value < least)[:, None, None]
        exponents, step = np.where(better, trial, exponents), np.where(better, next_step, step)
        least, length = np.minimum(least, value), np.where(better, np.minimum(2 * length, 1), length / 3)
    return least.min()


def fitted(case, left_out=None):
    """The fit, or the local minimum that lacks one of the true modes."""
    dims = ["c", "y", "x"][: case.data.ndim]
    data, weights = (xr.DataArray(array, dims=dims) for array in (case.data, case.weights))
    options = case.options | {"dim": dims[1:], "shared": "c", "weights": weights}
    if left_out is None:
        return lr.fit(data, **options)

    def search(model, rank, starts=()):
        start = np.delete(case.exponents, left_out, 0) * model.nyquist / np.pi
        start = start if model.damped else 1j * start.imag
        (fit,) = yield from model.descend([np.vstack([start, start.conj()]) if model.real else start], final=True)
        return fit

    with mock.patch.object(FreeModes, "search", search):
        return lr.fit(data, **options)


class Tally(NamedTuple):
    fits: int
    rivals: int  # fits that the search beat
    certified: int
    violations: int  # fits that it beat by more than their gap


def judge(case, seed=0):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stops = range(len(case.exponents)) if "rank" in case.options else ()
        results = [fitted(case, left_out) for left_out in (None, *stops)]
    rank = case.options.get("rank", int(results[0]["rank"]) - 1)
    least = least_misfit(case, rank, np.random.default_rng(seed)) if rank > 0 else np.inf
    misfits, gaps = np.transpose([(ds.misfit.item(), ds.gap.item()) for ds in results])
    beaten = misfits * (1 - 1e-8) - least
    return Tally(len(results), int((beaten > 0).sum()), int((gaps == 0).sum()), int((beaten > gaps).sum()))


def tally(kind, seeds, missing=None):
    return Tally(*np.sum([judge(problem(kind, seed, missing), seed) for seed in seeds], axis=0).tolist())
