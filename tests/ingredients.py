"""Samplings, noises, waves and layouts, from which the families of records are drawn. The mean step is about 1."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import ndimage, signal

from verdicts import DRAWS, Part, Record, clarities

LENGTHS = (60, 150, 400, 1000, 2000)
LONG = LENGTHS[1:]
STRENGTHS = (1.5, 10, 300)  # the energy of the faintest cycle, over the least that is clear
GRIDS = ("even", "gappy")
SPREAD = (*GRIDS, "uneven")  # samplings that leave no aliases
FILTERS = {
    "band-passed": signal.butter(2, [0.2, 0.6], "bandpass"),  # too broad a band to call a cycle
    "smoothed": (np.ones(5), [1]),
    "differenced": ([1, -1], [1]),
}


class Draw:
    """The random choices behind one record. Those with a name are kept in `settings`."""

    def __init__(self, seed, **fixed):
        self.rng, self.fixed, self.settings = np.random.default_rng(seed), fixed, {}

    def pick(self, name, choices):
        self.settings[name] = self.fixed.get(name, choices[self.rng.integers(len(choices))])
        return self.settings[name]

    def times(self, samplings=SPREAD, lengths=LENGTHS):
        n, rng = self.pick("n", lengths), self.rng
        match self.pick("sampling", samplings):
            case "even":
                t = np.arange(n)
            case "gappy":  # a tenth in one piece, and 15 % at random
                t = np.delete(np.arange(n), rng.integers(n // 5, 7 * n // 10) + np.arange(n // 10))
                t = t[rng.random(len(t)) > 0.15]
            case "uneven":
                t = rng.uniform(0, n, n)
            case "bursty":  # bursts at random times, which cover about a tenth of the record
                bursts = max(8, round(np.sqrt(n)))
                t = rng.uniform(0, n, bursts)[np.arange(n) % bursts] + rng.uniform(0, n / bursts / 10, n)
            case "log":
                t = np.geomspace(n / 1000, n, n)
            case "nightly":  # one night in three, at about the same hour
                t = rng.choice(3 * n, n, replace=False) + rng.normal(0, self.pick("jitter", (0.01, 0.05, 0.1)), n)
        return np.sort(t - t.min()).astype(float)

    def wave(self, t, frequency, amplitude=1.0, damping=0.0, imaginary=False):
        values = amplitude * np.exp((2j * np.pi * frequency - damping) * t + 2j * np.pi * self.rng.random())
        return Part(values if imaginary else values.real, frequency, damping / (2 * np.pi))

    def frequencies(self, t, count, low=None, high=0.4):
        """At least four periods in the record and three apart, and as likely in one octave as in another."""
        low = low or 4 / np.ptp(t)
        while True:
            drawn = np.sort(np.exp(self.rng.uniform(np.log(low), np.log(high), count)))
            if (np.diff(drawn) * np.ptp(t) >= 3).all():
                return drawn

    def tones(self, t, counts=(1,), **band):
        return [
            self.wave(t, f, self.rng.uniform(0.4, 1)) for f in self.frequencies(t, self.pick("tones", counts), **band)
        ]

    def noise(self, kind, t, channels=1):
        """Noise of unit variance, as `Record.noise` holds it."""
        shape, rng = (1 + DRAWS, channels, len(t)), self.rng
        match kind:
            case "white":
                values = rng.normal(size=shape)
            case "complex":
                values = rng.normal(size=shape) + 1j * rng.normal(size=shape)
            case "heavy":
                values = rng.standard_t(self.pick("freedom", (3, 5)), shape)
            case "varying":
                values = rng.normal(size=shape) * self.pick("growth", (0.2, 3, 5)) ** (t / t.max())
            case "AR(1)":
                values = self._relaxing(t, shape, -1 / np.log([self.pick("phi", (0.3, 0.6, 0.9))]))
            case "1/f":  # equal variance in each decade of time scales, from the shortest step to the record
                shortest = np.quantile(np.diff(t), 0.05) / 3
                values = self._relaxing(t, shape, shortest * 5.0 ** np.arange(np.emath.logn(5, t.max() / shortest) + 1))
            case "walk":
                values = np.cumsum(rng.normal(size=shape) * np.sqrt(np.diff(t, prepend=-1)), -1)
            case _:  # filtered on a grid after a run-in, over an instrument's white floor
                values = signal.lfilter(*FILTERS[kind], rng.normal(size=(*shape[:2], int(t.max()) + 101)))
                values = values[..., 100 + t.astype(int)] / values.std() + 0.05 * rng.normal(size=shape)
        return values / np.sqrt(np.mean(np.abs(values) ** 2))

    def _relaxing(self, t, shape, scales):
        """A sum of Ornstein-Uhlenbeck processes, which is exact at any times."""
        values, state = np.empty(shape), 0.0
        for k, kept in enumerate(np.exp(-np.diff(t, prepend=-np.inf)[:, None] / scales)):
            state = kept * state + np.sqrt(1 - kept**2) * self.rng.normal(size=(*shape[:2], len(scales)))
            values[..., k] = state.sum(-1)
        return values

    def record(self, t, parts, noise="white", *, white=None, strengths=STRENGTHS, size=None, **options):
        """Add noise, a kind or an array, of the given size, or else scaled to give the cycles one of the strengths."""
        if white is None:
            white = isinstance(noise, str) and noise in ("white", "complex")
        noise = self.noise(noise, t) if isinstance(noise, str) else noise
        if size is None:
            clarity = clarities(parts, noise, options.get("weights", 1.0))
            faintest = min(c for c, part in zip(clarity, parts, strict=True) if part.frequency is not None)
            size = np.sqrt(faintest / self.pick("strength", strengths))
        data = sum(part.wave for part in parts) + size * noise[0]
        data = data[0] if len(data) == 1 else data
        return Record(t, parts, size * noise, white, data, {"x": t} | options, settings=self.settings)

    def sampled(self, t, parts, sample, white=False, **options):
        """A record whose noise depends on the signal: `sample` draws data from an array of clean values."""
        clean = np.broadcast_to(sum(part.wave for part in parts), (1 + DRAWS, 1, len(t)))
        data = sample(clean).astype(float)
        return Record(t, parts, data - clean, white, data[0, 0], {"x": t} | options, settings=self.settings)


def constant(t, level):
    return Part(np.full(len(t), float(level)))


def harmonics(cycle, t, period):
    """The mean and the harmonics of the band-limited wave that takes the values `cycle` in each period."""
    terms, size = np.fft.rfft(cycle) / len(cycle), len(cycle)
    return [
        Part((1 if 2 * k in (0, size) else 2) * (c * np.exp(2j * np.pi * k / period * t)).real, k / period or None)
        for k, c in enumerate(terms)
        if not np.isclose(c, 0)
    ]


def channels(d, kind):
    t, count = d.times(lengths=LONG[:-1]), d.pick("channels", (3, 8, 30))
    parts = [Part(d.rng.uniform(1, 5, (count, 1)) * np.ones(len(t)))]
    for f in d.frequencies(t, d.pick("tones", (1, 2)), low=10 / t.max()):
        parts.append(Part(np.array([d.wave(t, f, d.rng.uniform(0.3, 1)).wave for _ in range(count)]), f))
    record = d.record(t, parts, d.noise(kind, t, count), white=kind == "white")
    return replace(record, data=xr.DataArray(record.data, {"t": t}, ("channel", "t")), options={"shared": "channel"})


def plane_waves(d, points, counts):
    """Waves in well separated directions, and a mean if there are any."""
    count, side = d.pick("waves", counts), np.ptp(points, axis=0).min()
    angles = np.pi * (d.rng.random() + np.arange(count) / max(count, 1))
    vectors = [d.rng.uniform(3.5 / side, 0.35) * np.array([np.cos(a), np.sin(a)]) for a in angles]
    parts = [Part(np.cos(2 * np.pi * (points @ f + d.rng.random())), f) for f in vectors]
    return [*parts, constant(points, 4)] if parts else []


def image(d, red, counts=(1, 2, 3)):
    shape = d.pick("shape", ((16, 20), (32, 32), (40, 56)))
    present = np.ones(shape, bool)
    if d.pick("holes", (False, True)):
        present = d.rng.random(shape) > 0.1
        present[shape[0] // 4 : shape[0] // 2, shape[1] // 2 : 3 * shape[1] // 4] = False
    noise = d.rng.normal(size=(1 + DRAWS, 1, *shape))
    if red:
        smooth = ndimage.gaussian_filter(noise, d.pick("blur", (1, 2)), axes=(2, 3))
        noise = smooth / smooth.std() + 0.3 * d.rng.normal(size=noise.shape)
    points, data = np.argwhere(present).astype(float), np.full(shape, np.nan)
    parts = plane_waves(d, points, counts)
    record = d.record(points, parts, noise[..., present], white=not red, size=None if parts else 1)
    data[present] = record.data
    return replace(record, data=data, options={}, present=present)
