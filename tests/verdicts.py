"""Records with known answers, and a judge of their default fits that works from the truth alone.

A fit is right if it finds every clear cycle, reports no cycle that is not there, keeps the mean, and lies near the
clean signal. A cycle is clear if the record holds a few of its periods, and its energy over the true noise level at
its frequency is well above the highest noise peak. Fainter cycles may be reported or left out.
"""

import time
import warnings
from dataclasses import dataclass, field

import numpy as np
from scipy import stats
from scipy.optimize import linear_sum_assignment

import lrframe as lr

FALSE_ALARM = 0.01  # the highest noise peak is the one that a record in a hundred reaches
CLEAR = 4  # times that peak, so twice its amplitude: noise hardly ever pulls such a cycle under it
FEW_CYCLES = 3  # with fewer periods a cycle may pass for a trend
SLOW = 1.0  # cycles in the record: a slower mode may stand for a trend or a decay
SLOW_IN_NOISE = 0.5  # pure noise has no trend to stand for
NEAR = 0.5  # cycles in the record, half the resolution: many standard errors of a clear cycle
NEAR_FAINT = 1.0  # a faint cycle is only placed somewhere on its main lobe
MEAN_ERRORS = 5  # standard errors: a smaller mean may fairly be called zero
PER_PARAMETER = 3  # noise variances of error in `fitted` for each parameter, where one is expected
ABSORBED = 1.5  # times the energy of noise that is not white: slow modes may follow all of it, and not exactly
LEAK = 0.1  # of the size of a part that no modes express: what it may add to the mean
HUGE = 10  # times the largest datum: an oscillation of this amplitude describes nothing in the record
ROUNDING = 1e-7  # of the signal's size: an error that counts as none
DRAWS = 100  # of the noise, which measure its level to 14 %

MAX_SILENT, MAX_SILENT_IN_FAMILY = 0.02, 0.10  # the targets: shares of runs that are silently wrong,
MAX_NEEDLESS = 0.05  # of right answers on plain records that carry a warning,
MIN_NO_CYCLE = 0.93  # and of records of pure noise that get no cycle

RIGHT, WARNED, SILENT = "right", "warned", "silently wrong"


@dataclass
class Part:
    """One term of the clean signal."""

    wave: np.ndarray  # (n,) or (channels, n)
    frequency: float | np.ndarray | None = None  # None for a mean, a trend or a decay
    width: float = 0.0  # how far the line reaches to either side, in frequency
    single: bool = True  # whether it is one mode; if not, any number within the width match it
    definite: bool = True  # whether `fitted` should follow it, which it cannot if the phase is random


@dataclass
class Record:
    """The call is ``lr.fit(data, **options)``. The other fields are the truth, at the samples that are present."""

    t: np.ndarray  # (n,) or (n, d)
    parts: list[Part]
    noise: np.ndarray  # (1 + DRAWS, channels, n): the record's own, then others like it
    white: bool  # whether the noise is uncorrelated and of one size, after weighting
    data: object
    options: dict
    present: object = Ellipsis  # picks the samples out of an array like the data
    settings: dict = field(default_factory=dict)

    def fit(self):
        return lr.fit(self.data, **self.options)


@dataclass
class Verdict:
    faults: list[str]
    caveats: list[str]  # the warnings that the call raised
    seconds: float

    @property
    def outcome(self):
        return RIGHT if not self.faults else WARNED if self.caveats else SILENT


def energy(values):
    return float(np.sum(np.abs(values) ** 2))


def parameters(parts):
    return 1 + sum(2 if part.frequency is None else 4 for part in parts)


def noise_peak(parts, noise):
    """The energy of the highest noise peak, in noise variances, given that these have to be estimated too."""
    channels, size = noise.shape[1:]
    reals = 2 if np.iscomplexobj(noise) else 1
    spare = max(reals * size - parameters(parts), 2)
    return 2 * channels / reals * stats.f.isf(FALSE_ALARM / size, 2 * channels, spare * channels)


def clarities(parts, noise, weights=1.0):
    """For each part, its energy over the least that is clear. What the others or a constant explain is left out."""
    root, shape = np.sqrt(weights), noise.shape[1:]
    waves = [(root * np.broadcast_to(part.wave, shape)) for part in parts]
    ratios = []
    for k, (part, wave) in enumerate(zip(parts, waves, strict=True)):
        others = waves[:k] + waves[k + 1 :] + ([] if part.frequency is None else [root * np.ones(shape)])
        own = wave.ravel()
        if others:
            basis = np.stack([other.ravel() / np.sqrt(energy(other)) for other in others], 1)
            own = own - basis @ np.linalg.lstsq(basis, own, rcond=None)[0]
        overlap = energy((root * noise[1:]).reshape(DRAWS, -1) @ own.conj()) / DRAWS
        ratios.append(energy(own) ** 2 / overlap if overlap else np.inf)
    return np.array(ratios) / (CLEAR * noise_peak(parts, noise))


def cycle_faults(record, ds, clear):
    """Clear cycles that are missed, and modes that match no cycle."""
    t = record.t.reshape(len(record.t), -1)
    span, real = np.ptp(t, axis=0), not np.iscomplexobj(record.noise)
    found = ds.frequency.values.reshape(-1, len(span)) * span  # in cycles in the record, as all that follows
    pairs = [(part, c) for part, c in zip(record.parts, clear, strict=True) if part.frequency is not None]
    near, faults = np.zeros((len(pairs), len(found)), bool), []
    needed = np.array([c and np.linalg.norm(part.frequency * span) >= FEW_CYCLES for part, c in pairs], bool)
    for k, (part, _) in enumerate(pairs):
        signs = (1, -1) if real else (1,)
        distance = np.min([np.abs(found - s * part.frequency * span).max(1) for s in signs], axis=0)
        near[k] = distance <= (NEAR if needed[k] else NEAR_FAINT) + part.width * span.max()
    rows, columns = linear_sum_assignment(near * (1 + needed[:, None]), maximize=True)  # one mode to a cycle
    matched = near[rows, columns]
    missed = [part for k, (part, _) in enumerate(pairs) if needed[k] and k not in rows[matched]]
    explained = near[[not part.single for part, _ in pairs]].any(0)
    explained[columns[matched]] = True
    false = ~explained & (np.linalg.norm(found, axis=1) > (SLOW if record.parts else SLOW_IN_NOISE))
    if missed:
        faults.append(f"missed {_listed([part.frequency * span for part in missed])}")
    if false.any():
        faults.append(f"false {_listed(found[false])}")
    decay = -ds.damping.values.reshape(found.shape) @ (t - t.min(0)).T
    amplitude = ds.amplitude.transpose("mode", ...).values
    largest = amplitude.max(tuple(range(1, amplitude.ndim)))
    with np.errstate(over="ignore", invalid="ignore"):
        huge = largest * np.exp(decay).mean(1) > HUGE * np.nanmax(np.abs(np.asarray(record.data)))
    if (huge := huge & found.any(1)).any():
        faults.append(f"huge amplitude at {_listed(found[huge])}")
    return faults


def _listed(cycles, most=5):
    shown = ["/".join(f"{c:.2f}" for c in vector) for vector in cycles[:most]]
    return ", ".join(shown) + (f" and {len(cycles) - most} more" if len(cycles) > most else "") + " cycles"


def value_faults(record, ds, clear):
    """A lost mean, and fitted values far from the clean signal."""
    shape = record.noise.shape[1:]
    weights = np.broadcast_to(record.options.get("weights", 1.0), shape)
    root, noise = np.sqrt(weights), record.noise
    clean = sum((part.wave for part in record.parts), np.zeros(shape))
    error = ds.fitted.values[record.present].reshape(shape) - clean
    if not np.isfinite(error).all():
        return ["fitted is not finite"]
    variance, faults = energy(root * noise[1:]) / noise[1:].size, []
    floor = ROUNDING * clean.std() + np.spacing(np.abs(clean).max()) * shape[1]

    def mean(values):
        return np.abs((weights * values).sum(-1) / weights.sum(-1))

    loose = [part.wave for part, c in zip(record.parts, clear, strict=True) if not (c and part.definite)]
    standard = np.sqrt(max(np.mean(mean(noise[1:]) ** 2), variance / weights[0].sum()))
    leak = sum(LEAK * np.abs(part.wave).max() for part in record.parts if not (part.definite and part.single))
    if (off := mean(error).max()) > MEAN_ERRORS * standard + leak + floor:
        faults.append(f"mean off by {off:.3g}, standard error {standard:.3g}")
    allowed = variance * (PER_PARAMETER * parameters(record.parts) * shape[0] + noise_peak(record.parts, noise))
    allowed += ABSORBED * (energy(root * sum(loose)) if loose else 0) + floor**2 * weights.sum()
    allowed += 0 if record.white else ABSORBED * energy(root * noise[0])
    if (ratio := energy(root * error) / allowed) > 1:
        faults.append(f"fitted is {np.sqrt(ratio):.3g} times too far from the signal")
    return faults


def faults(record, ds):
    """What is wrong with a fit of the record, in words. Frequencies are in cycles in the record."""
    clear = clarities(record.parts, record.noise, record.options.get("weights", 1.0)) >= 1
    return cycle_faults(record, ds, clear) + value_faults(record, ds, clear)


def judge(record):
    """Fit the record, and give the verdict. An exception is a silently wrong answer."""
    kinds = (getattr(lr, "FitWarning", lr.ConvergenceWarning), lr.ConvergenceWarning)
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        warnings.simplefilter("error", RuntimeWarning)
        try:
            ds = record.fit()
        except Exception as error:
            return Verdict([f"raised {error!r}"], [], time.perf_counter() - start)
    seconds = time.perf_counter() - start
    return Verdict(faults(record, ds), [str(w.message) for w in raised if issubclass(w.category, kinds)], seconds)


def has_no_cycle(verdict):
    """For pure noise. No warning excuses a cycle."""
    return not any(fault.startswith(("false", "raised")) for fault in verdict.faults)
