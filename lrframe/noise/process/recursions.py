"""Kalman's filter and its backward passes, for a state of J independent processes that decay. Numba compiles the loops.

A row t observes hᵀz under noise of precision w, where w = 0 leaves it unobserved. Since the row before, each z_j has
decayed by p_j. With P the covariance of the state, given the earlier rows,

    forward     P ← p P p + diag(a (1 − p²)),    1/d = w / (1 + w hᵀPh),    k = Ph / d,    P ← P − d k kᵀ
    backward    g = N k,    D = 1/d + kᵀg,    N ← p (N − h gᵀ − g hᵀ + D h hᵀ) p

Here d is the variance of the row's innovation, and D is the diagonal of the inverse covariance of all the rows. A sum
uᵀz has the posterior variance uᵀPu − (Pu)ᵀN(Pu), with P and N taken just before the row. No J × J matrix is stored.

celerite2 has the forward pass, but in version 0.3.3 its reverse pass is wrong for more than four processes.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from lrframe.support.linear import Array

Loop = TypeVar("Loop", bound=Callable[..., Any])


def _compiled(loop: Loop) -> Loop:
    """Compile at the first call, and keep the code on disk if there is a place for it."""
    options: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    try:
        return cast(Loop, numba.njit(cache=True, **options)(loop))
    except RuntimeError:
        return cast(Loop, numba.njit(**options)(loop))


@_compiled
def forward(decays: Array, columns: Array, variances: Array, weights: Array, probes: Array, out: Any) -> None:
    """Fill ``out`` with 1/d ``(m,)``, with Ph ``(m, J)``, and with Pu for the ``probes`` u ``(G, m, J)``."""
    precisions, responses, images = out
    count, size = columns.shape
    state = np.zeros((size, size))
    for t in range(count):
        decay, column, response, expected = decays[t], columns[t], responses[t], 0.0
        before, told = responses[max(t - 1, 0)], precisions[t - 1] if t else 0.0
        for i in range(size):
            total, share = 0.0, told * before[i]
            for j in range(size):
                state[i, j] = (state[i, j] - share * before[j]) * (decay[i] * decay[j])
                total += state[i, j] * column[j]
            fresh = variances[i] * (1 - decay[i] * decay[i])
            state[i, i] += fresh
            response[i] = total + fresh * column[i]
            expected += response[i] * column[i]
        precisions[t] = weights[t] / (1 + weights[t] * expected)
        for group in range(len(probes)):
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += state[i, j] * probes[group, t, j]
                images[group, t, i] = total


@_compiled
def backward(decays: Array, columns: Array, gains: Array, precisions: Array, images: Array, out: Any) -> None:
    """Fill ``out`` with D ``(m,)``, with g ``(m, J)``, and with vᵀNv ``(G, m)`` for the ``images`` v ``(G, m, J)``."""
    diagonal, pulls, reductions = out
    count, size = columns.shape
    later = np.zeros((size, size))
    for t in range(count - 1, -1, -1):
        decay, column, gain, pull, own = decays[min(t + 1, count - 1)], columns[t], gains[t], pulls[t], precisions[t]
        for i in range(size):
            total = 0.0
            for j in range(size):
                later[i, j] *= decay[i] * decay[j]
                total += later[i, j] * gain[j]
            pull[i] = total
            own += total * gain[i]
        diagonal[t] = own
        for i in range(size):
            left, right = own * column[i] - pull[i], column[i]
            for j in range(size):
                later[i, j] += left * column[j] - right * pull[j]
        for group in range(len(images)):
            total = 0.0
            for i in range(size):
                for j in range(size):
                    total += images[group, t, i] * later[i, j] * images[group, t, j]
            reductions[group, t] = total


@_compiled
def innovate(decays: Array, columns: Array, gains: Array, values: Array) -> None:
    """Replace ``values (m,)`` by their innovations: each row less what the earlier rows predict."""
    count, size = columns.shape
    state = np.zeros(size)
    for t in range(count):
        news = values[t]
        for j in range(size):
            state[j] *= decays[t, j]
            news -= columns[t, j] * state[j]
        for j in range(size):
            state[j] += gains[t, j] * news
        values[t] = news


@_compiled
def innovate_each(decays: Array, columns: Array, gains: Array, values: Array) -> None:
    """The same for ``values (m, R)``, with the series innermost, so that the processor takes several at a time."""
    (count, size), width = columns.shape, values.shape[1]
    states, before, news = np.zeros((size, width)), np.zeros(width), np.zeros(width)
    for t in range(count):
        for r in range(width):
            news[r] = values[t, r]
        for j in range(size):
            gain, decay, column = gains[max(t - 1, 0), j], decays[t, j], columns[t, j]
            for r in range(width):
                states[j, r] = (states[j, r] + gain * before[r]) * decay
                news[r] -= column * states[j, r]
        for r in range(width):
            values[t, r] = before[r] = news[r]


@_compiled
def resolve(decays: Array, columns: Array, gains: Array, values: Array) -> None:
    """Apply the transpose of `innovate` to ``values (m,)``, in place."""
    count, size = columns.shape
    state = np.zeros(size)
    for t in range(count - 1, -1, -1):
        force = values[t]
        for j in range(size):
            force -= gains[t, j] * state[j]
        for j in range(size):
            state[j] = (state[j] + columns[t, j] * force) * decays[t, j]
        values[t] = force


@_compiled
def spread(decays: Array, times: Array, sources: Array, out: Array) -> None:
    """Add Σ_s exp(−c_j |t − s|) x_j(s) to ``out[0]``, and the same weighted by |t − s| and by t − s to the next two.

    The sum is over the other rows of the ``sources`` x ``(m, J)``.
    """
    count, size = sources.shape
    for way in (1, -1):
        sums, lagged = np.zeros(size), np.zeros(size)
        for step in range(1, count):
            t = step if way == 1 else count - 1 - step
            decay, lag = decays[max(t, t - way)], abs(times[t] - times[t - way])
            for j in range(size):
                sums[j] = (sums[j] + sources[t - way, j]) * decay[j]
                lagged[j] = lagged[j] * decay[j] + lag * sums[j]
                out[0, t, j] += sums[j]
                out[1, t, j] += lagged[j]
                out[2, t, j] += way * lagged[j]
