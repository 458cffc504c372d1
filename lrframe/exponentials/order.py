"""Choose the number of modes: keep those that stand out from the noise at their own frequency.

Modes are added until a few in a row are insignificant, and then the insignificant ones are taken out again.
A mode is significant if its gain in misfit, over the local noise level, would be reached by the highest noise peak
in about one record of a hundred.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from lrframe.exponentials.moves import residuals
from lrframe.exponentials.noise import noise_levels
from lrframe.exponentials.periodogram import Peaks, peaks
from lrframe.exponentials.record import Record, partners
from lrframe.exponentials.refinement import Fit
from lrframe.exponentials.scheduler import Job, Search
from lrframe.exponentials.search import Explorer, best
from lrframe.support.linear import Array

_FALSE_ALARM = 0.01
_PATIENCE = 3


class Choice(NamedTuple):
    fit: Fit
    criterion: dict[int, float]  # by rank: each mode adds one, less its gain over the gain that noise might give


def _hurdles(record: Record, fits: Sequence[Fit], damped: bool, white: bool) -> Array:
    """The gain in misfit ``(B, K)`` that each mode, or its pair, must beat."""
    exponents, residual = np.array([fit.exponents for fit in fits]), residuals(record, fits)
    noise = noise_levels(record, residual, exponents, rank=fits[0].rank, damped=damped, white=white)
    sampling = record.sampling
    band = sampling.band if record.band is None else np.minimum(sampling.band, record.band)
    # Independent tries: the bins of the band, and more for the freedom to lie between them and to decay.
    tries = np.prod(np.maximum(band / np.pi, 1) * (24 if damped else 4))
    channels = np.ones((len(fits), 1))
    if residual.shape[1] > 1:  # channels whose noise is correlated count as fewer
        covariance = record.weigh(residual) @ residual.mT.conj()
        spread = (np.abs(covariance) ** 2).sum((1, 2)) / np.maximum(record.misfit(residual), 1e-150) ** 2
        channels = 1 / np.clip(spread - 0.5 / record.observed, 1 / residual.shape[1], 1)[:, None]
    bins = noise.bins[:, 1:]
    rest = special.betaincinv(channels * bins, channels, _FALSE_ALARM / tries)
    with np.errstate(all="ignore"):
        return np.nan_to_num(
            bins * (1 - rest) / rest * noise.level[:, 1:] * (1 + record.real), nan=np.inf, posinf=np.inf
        )


def _whitened(record: Record, arguments: Sequence[tuple[Fit, Array]]) -> list[Peaks]:
    fits, bands = zip(*arguments, strict=True)
    return peaks(record, residuals(record, fits), np.array(bands), count=1, floor=0, damped=False, whiten=True)


class _Chooser:
    def __init__(self, explorer: Explorer, white: bool) -> None:
        self.explorer, self.white = explorer, white

    def hurdles(self, fit: Fit) -> Search[Array]:
        (hurdles,) = yield [Job(_hurdles, fit.rank, (self.explorer.damped, self.white), fit)]
        return np.maximum(hurdles, 1e-300)

    def grow(self, fit: Fit, found: Peaks, top: int, lone: int) -> Search[tuple[Fit, float] | None]:
        """The fit with one more mode, and that mode's gain over its hurdle."""
        explorer = self.explorer
        rivals = yield from explorer.refine(s for s in explorer.additions(fit, found, lone) if len(s) <= top)
        if not rivals:
            return None
        grown = max(rivals, key=lambda rival: (fit.misfit - rival.misfit) / (rival.rank - fit.rank))
        grown = best([grown, *(yield from explorer.refine(explorer.regroupings(grown)))])
        return grown, np.inf if grown.exact else (fit.misfit - grown.misfit) / (yield from self.hurdles(grown))[-1]

    def forward(self, top: int) -> Search[Fit]:
        explorer, idle = self.explorer, 0
        fit = yield from explorer.empty()
        while fit.rank < top and not fit.exact and idle < _PATIENCE:
            (found,) = yield from explorer.peaks([fit], explorer.aliases, 0.6)
            step = yield from self.grow(fit, found, top, 1)
            if step is None:
                break
            if step[1] < 1 and not self.white:  # red noise may hide a weak mode where the noise is weaker still
                (other,) = yield [Job(_whitened, fit.rank, (), (fit, explorer.band))]
                if np.abs(other.exponents[0] - found.exponents[0]).max() > 2 * np.pi:
                    second = yield from self.grow(fit, other, top, 0)
                    step = second if second and second[1] > 1 else step
            fit, idle = step[0], 0 if step[1] > 1 else idle + 1
        return fit

    def groups(self, fit: Fit) -> list[list[int]]:
        twin = partners(fit.exponents) if self.explorer.real else np.arange(fit.rank)
        return [sorted({k, int(twin[k])}) for k in range(fit.rank) if k <= twin[k]]

    def prune(self, fit: Fit, scores: list[tuple[int, float]]) -> Search[Fit]:
        """Take out insignificant modes, weakest first, and note the size and score of each."""
        while fit.rank and not fit.exact:
            hurdles = yield from self.hurdles(fit)
            doubts = sorted((fit.strength[g].sum() / hurdles[g[0]], g) for g in self.groups(fit))
            tangled = (fit.loss > 100 * fit.strength).any()  # modes that overlap can stand in for any other
            for _, group in [doubt for doubt in doubts if doubt[0] < (1e3 if tangled else 2)][:6]:
                rest = np.delete(fit.exponents, group, 0)
                starts = [rest]
                if len(group) == 2 and np.abs(fit.exponents[group[0]].imag).max() < 3 + abs(
                    fit.exponents[group[0], 0].real
                ):
                    starts.append(np.concatenate([rest, fit.exponents[group[:1]].real]))  # a pair that is one decay
                rivals = yield from self.explorer.refine(starts)
                if passed := [rival for rival in rivals if rival.misfit - fit.misfit < hurdles[group[0]]]:
                    scores.append((fit.rank - passed[0].rank, (passed[0].misfit - fit.misfit) / hurdles[group[0]]))
                    fit = passed[0]
                    break
            else:
                break
        return fit

    def choose(self, top: int) -> Search[Choice]:
        explorer = self.explorer
        removed: list[tuple[int, float]] = []
        fit = yield from self.prune((yield from self.forward(top)), removed)
        if fit.rank and not fit.exact:  # ESPRIT may arrange close or damped modes better than the peaks did
            for rival in (yield from explorer.subspace(fit.rank)):
                if rival.misfit < fit.misfit * (1 - 1 / explorer.samples):
                    rival = yield from self.prune(rival, [])
                    if rival.misfit < fit.misfit:
                        fit = rival
        fit = yield from explorer.finish(fit)
        hurdles = (yield from self.hurdles(fit)) if fit.rank else np.zeros(0)
        with np.errstate(over="ignore"):
            kept = [(len(g), max(min(fit.loss[g].sum() / hurdles[g[0]], 1e30), 1 + 1e-9)) for g in self.groups(fit)]
        criterion, rank = {0: 0.0}, 0
        for size, score in [*sorted(kept, key=lambda step: -step[1]), *reversed(removed)]:
            criterion[rank + size] = criterion[rank] + 1 - score
            rank += size
        return Choice(fit, {rank: value - criterion[fit.rank] for rank, value in criterion.items() if rank <= top})


def choose_rank(explorer: Explorer, top: int, white: bool) -> Search[Choice]:
    """The fit of at most ``top`` modes whose every mode is significant. The criterion is least, zero, at its rank."""
    return _Chooser(explorer, white).choose(top)
