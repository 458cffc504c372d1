"""Seeded families of ordinary records with known answers.

``record = build("tones", 3)`` rebuilds one run, ``ds = record.fit()`` fits it, and ``verdicts.faults(record, ds)``
says what is wrong. A plain family has true modes, all of them clear, and nothing that deserves a caveat.
"""

import zlib
from functools import partial

import numpy as np

from ingredients import FILTERS, GRIDS, LENGTHS, LONG, SPREAD, Draw, channels, constant, harmonics, image, plane_waves
from verdicts import Part

FAMILIES, PLAIN = {}, set()
NOISES, SAMPLINGS = ("white", "AR(1)", "1/f", "walk"), ("even", "gappy", "log", "bursty")
LOAD = np.array([2, 2, 2, 2, 2, 3, 6, 9, 7, 4, 4, 4, 5, 4, 4, 4, 5, 8, 10, 9, 7, 5, 3, 2.0])  # a day, hour by hour


def build(name, seed, **fixed):
    """One record of a family. Keywords fix settings that are otherwise drawn, as in ``n=400``."""
    return FAMILIES[name](Draw([zlib.crc32(name.encode()), seed], **fixed))


def pure_noise(kind, sampling, n, seed):
    return build(f"{kind}_noise", seed, sampling=sampling, n=n)


def family(function, name=None, plain=False):
    FAMILIES[name or function.__name__] = function
    if plain:
        PLAIN.add(name or function.__name__)
    return function


plain = partial(family, plain=True)


@plain
def tones(d):
    t = d.times()
    return d.record(t, d.tones(t, (1, 2, 3)))


@family
def faint_tone(d):
    t = d.times()
    return d.record(t, d.tones(t), strengths=(0.1, 0.3, 0.7))


@plain
def strong_and_weak(d):
    t = d.times()
    amplitudes = d.rng.permutation([1, d.pick("ratio", (30, 1000))])
    return d.record(t, [d.wave(t, f, a) for f, a in zip(d.frequencies(t, 2), amplitudes, strict=True)])


@plain
def small_offset(d):
    t = d.times()
    return d.record(t, [*d.tones(t, (1, 2)), constant(t, d.pick("offset", (-1, 0.5, 3)))])


@plain
def huge_offset(d):
    t = d.times()
    return d.record(t, [*d.tones(t, (1, 2)), constant(t, d.pick("offset", (300, -1e5, 1e8)))])


@family
def linear_trend(d):
    t = d.times()
    ramp = d.pick("offset", (0, 20)) + d.pick("rise", (-3, 1, 30)) * t / t.max()
    return d.record(t, [*d.tones(t, (1, 2)), Part(ramp)])


@family
def ramp_alone(d):
    t = d.times()
    return d.record(t, [Part(d.pick("offset", (-0.5, 0, 5)) + t / t.max())], size=d.pick("noise", (0.003, 0.03, 0.2)))


@family
def curved_trend(d):
    t = d.times(lengths=LONG)
    u = t / t.max()
    shapes = {"rising": 100 + 15 * u + 12 * u**2, "arch": 20 * u * (1 - u), "saturating": 8 * np.log1p(4 * u)}
    return d.record(t, [*d.tones(t, (1, 2), low=8 / t.max()), Part(shapes[d.pick("shape", tuple(shapes))])])


def decays(d, samplings=SPREAD, lengths=LENGTHS, baselines=(0,), counts=(1,)):
    t = d.times(samplings, lengths)
    rates = d.rng.uniform(2, 8) / t.max() * 8.0 ** np.arange(d.pick("decays", counts))
    baseline = d.pick("baseline", baselines)
    parts = [Part(np.exp(-rate * t)) for rate in rates] + ([constant(t, baseline)] if baseline else [])
    return d.record(t, parts, size=d.pick("noise", (0.001, 0.01, 0.03)))


plain(decays, "decay")
plain(partial(decays, baselines=(-0.3, 0.3, 10)), "decay_on_baseline")
plain(partial(decays, lengths=LONG, counts=(2,)), "two_decays")
plain(partial(decays, samplings=("log",), lengths=(30, 60, 200), baselines=(0, 0.3), counts=(1, 2)), "log_times")


@plain
def ring_down(d):
    t = d.times(lengths=LONG)
    found = d.frequencies(t, d.pick("tones", (1, 2, 3)), low=10 / t.max())
    return d.record(t, [d.wave(t, f, damping=d.rng.uniform(1, 8) / t.max()) for f in found])


@plain
def complex_fid(d):
    t = d.times(GRIDS, (128, 512, 2048))
    lines = d.frequencies(t, d.pick("lines", (1, 3, 6)), low=0.05, high=0.95) - 0.5
    parts = [d.wave(t, f, d.rng.uniform(0.3, 1), d.rng.uniform(1, 6) / t.max(), imaginary=True) for f in lines]
    return d.record(t, parts, "complex")


@plain
def close_pair(d):
    t = d.times()
    f, apart = d.frequencies(t, 1)[0], d.pick("apart", (1, 1.5, 2.5)) / t.max()
    return d.record(t, [d.wave(t, f), d.wave(t, f + apart, 0.7)], strengths=(20, 300))


@family
def sawtooth_or_square(d):
    t, size = d.times(lengths=LONG), d.pick("period", (8, 12, 20))
    cycle = (
        np.arange(size) / size if d.pick("shape", ("sawtooth", "square")) == "sawtooth" else np.arange(size) < size / 2
    )
    parts = harmonics(cycle, t, size * d.rng.uniform(1.05, 1.3))
    return d.record(t, parts, size=d.pick("noise", (0.003, 0.03, 0.15)))


@family
def daily_load(d):
    t = d.times(GRIDS, (96, 168, 672, 2016))
    noise = d.pick("colour", ("white", "AR(1)"))
    return d.record(t, harmonics(LOAD, t, len(LOAD)), noise, size=d.pick("noise", (0.02, 0.2, 1)))


@plain
def comb(d):
    t = d.times(lengths=(400, 1000, 2000))
    teeth = d.rng.uniform(10, 40) + d.pick("apart", (3, 5, 9)) * np.arange(d.pick("teeth", (5, 10, 15)))
    return d.record(t, [d.wave(t, f) for f in teeth / t.max()], strengths=(5, 100, 10000))


@plain
def exactly_periodic(d):
    size = d.pick("period", (5, 7, 12, 24))
    cycle = np.arange(size) if d.pick("shape", ("ramp", "random")) == "ramp" else d.rng.uniform(0, 10, size)
    t = np.arange(float(size * d.pick("repeats", (3, 4, 10))))
    return d.record(t, harmonics(cycle, t, size), size=0)


@plain
def short_record(d):
    t = d.times(("even",), (10, 14, 20, 30))
    wave = d.wave(t, d.rng.uniform(min(3 / t.max(), 0.35), 0.4), damping=d.pick("decay", (0, 1)) / t.max())
    return d.record(t, [wave, constant(t, d.pick("offset", (1.5, 20)))], strengths=(3, 30, 300))


@family
def bursts(d):
    t = d.times(("bursty",))
    return d.record(t, [*d.tones(t, (1, 2)), constant(t, 2)])


@family
def nightly(d):
    t = d.times(("nightly",), (60, 150, 400))
    return d.record(t, [*d.tones(t, low=0.02, high=3), constant(t, 17)])


@plain
def calendar_months(d):
    dates = (np.datetime64("1950-01") + np.arange(d.pick("n", (60, 240, 720)))).astype("datetime64[D]")
    t = (dates - dates[0]).astype(float)
    parts = [constant(t, 12), d.wave(t, 1 / 365.25, 8), d.wave(t, 2 / 365.25, 1.5)]
    return d.record(t, parts, x=dates.astype("datetime64[s]"))


@plain
def weighted(d):
    t = d.times()
    sigma = d.pick("spread", (3, 30)) ** d.rng.random(len(t))
    parts = [*d.tones(t, (1, 2)), constant(t, 5)]
    return d.record(t, parts, sigma * d.noise("white", t), white=True, weights=sigma**-2)


def noise_alone(d, kind):
    t = d.times(GRIDS if kind in FILTERS else (*SPREAD, "bursty", "log"))
    return d.record(t, [], kind, size=1)


def tone_in_noise(d, kind):
    t = d.times(GRIDS if kind in FILTERS else SPREAD, LONG)
    return d.record(t, [*d.tones(t, low=10 / t.max()), constant(t, d.pick("offset", (0.5, 50)))], kind)


for kind in (*NOISES, *FILTERS, "heavy", "varying"):
    family(partial(noise_alone, kind=kind), f"{kind}_noise")
    if kind != "white":  # a drifting background may fairly get a caveat
        family(partial(tone_in_noise, kind=kind), f"tone_in_{kind}", plain=kind not in ("1/f", "walk"))


@family
def counts(d):
    t, rate = d.times(), d.pick("rate", (0.5, 5, 200))
    return d.sampled(t, [constant(t, rate), d.wave(t, d.frequencies(t, 1)[0], 0.6 * rate)], d.rng.poisson)


@family
def rain(d):
    t, wet, depth = d.times(GRIDS, (730, 1461, 2922)), d.pick("wet", (0.2, 0.45)), 7

    def sample(clean):
        return (d.rng.random(clean.shape) < clean / depth) * d.rng.exponential(depth, clean.shape)

    return d.sampled(t, [constant(t, wet * depth), d.wave(t, 1 / 365.25, 0.7 * wet * depth)], sample)


@plain
def rounded(d):
    t = d.times()
    parts = [constant(t, d.rng.uniform(10, 20)), d.wave(t, d.frequencies(t, 1)[0], d.pick("amplitude", (2, 5, 100)))]
    dither = d.pick("noise", (0.4, 0.7))  # with less, the rounding has harmonics of its own
    return d.sampled(t, parts, lambda clean: np.round(clean + d.rng.normal(0, dither, clean.shape)), white=True)


@family
def wandering_cycle(d):
    t, period = d.times(GRIDS, (260, 600, 1500)), d.pick("period", (7, 11, 25))
    step = d.pick("radians a period", (0.3, 0.6, 1)) / np.sqrt(period)
    phase = np.cumsum(step * d.rng.normal(size=len(t)) * np.sqrt(np.diff(t, prepend=-1)))
    width = 6 * step**2 / (4 * np.pi) + 2 / t.max()  # six half-widths hold 90 % of the line, and the record blurs it
    cycle = Part(np.cos(2 * np.pi * t / period + phase), 1 / period, width, single=False, definite=False)
    return d.record(t, [cycle, constant(t, 1.25)], size=d.pick("noise", (0.25, 0.5)))


@family
def modulated_cycle(d):
    t = d.times(lengths=LONG)
    f, slow = d.rng.uniform(0.15, 0.35), d.rng.uniform(1.5, 4) / t.max()
    change, phase = d.wave(t, slow, d.pick("depth", (0.3, 0.8))).wave, 2 * np.pi * f * t
    wave = (1 + change) * np.cos(phase) if d.pick("of", ("size", "phase")) == "size" else np.cos(phase + change)
    cycle = Part(wave, f, 4 * slow, single=False, definite=False)  # the fifth sideband is under any of these noises
    return d.record(t, [cycle], size=d.pick("noise", (0.05, 0.2, 0.5)))


@family
def late_onset(d):
    t = d.times(GRIDS, LONG)
    since, damping = t - d.pick("onset", (0.1, 0.3, 0.6)) * t.max(), d.pick("decay", (0, 5, 15)) / t.max()
    f = d.rng.uniform(0.1, 0.35)
    wave = (since > 0) * np.exp(-damping * np.abs(since)) * np.sin(2 * np.pi * f * since)
    return d.record(t, [Part(wave, f, 10 / t.max(), single=False)], size=d.pick("noise", (0.02, 0.1)))


@plain
def outliers(d):
    t = d.times()
    record = d.record(t, [*d.tones(t, (1, 2)), constant(t, 3)], strengths=(3, 30, 300), loss="huber")
    hit = d.rng.choice(len(t), max(1, round(d.pick("share", (0.01, 0.04)) * len(t))), replace=False)
    record.data[hit] += d.pick("spike", (10, 1000)) * record.noise.std() * d.rng.choice([-1, 1], len(hit))
    return record


plain(partial(channels, kind="white"), "shared_white")
plain(partial(channels, kind="AR(1)"), "shared_red")


plain(partial(image, red=False), "image_white")
plain(partial(image, red=True), "image_red")
family(partial(image, red=True, counts=(0,)), "image_red_noise")


@plain
def scattered_points(d):
    n = d.pick("n", (200, 400, 1000))
    points = d.rng.uniform(0, np.sqrt(n), (n, 2))
    return d.record(points, plane_waves(d, points, (1, 2)))
