"""Each tool behind one call: ``tool(draw, case)`` gives exponents per sample and a signal, or None for either.

Every tool is told the rank. One that cannot take a case, or not in minutes, has no entry in ``tools_for``.
"""

import shutil
import subprocess
from functools import partial

import bicfit
import hlsvdpropy
import numpy as np
import pydmd
import ssalib
import xarray as xr
from astropy.timeseries import LombScargle
from scipy.optimize import linear_sum_assignment, minimize_scalar

import lrframe as lr

import baselines


def _modes(ds):
    exponents = (-ds.damping + 2j * np.pi * ds.frequency).values.reshape(ds.sizes["mode"], -1)
    exponents = exponents[np.isfinite(exponents).all(1)]
    paired = exponents[exponents.imag.any(1)].conj() if np.isrealobj(ds.fitted) else exponents[:0]
    return np.concatenate([exponents, paired]), ds.fitted.values


def ours(draws, case, **options):
    """Do the timed work, and return a function that reads its result."""
    options = {"damped": not case.steady, "certify": False, "x": draws[0].x[:, 0] if case.uneven else None} | options
    if case.batch == 1:
        ds = lr.fit(draws[0].data, case.rank, **options)
        return lambda: [_modes(ds)]
    ds = lr.fit(xr.DataArray([draw.data for draw in draws], dims=("series", "t")), case.rank, dim="t", **options)
    return lambda: [_modes(ds.isel(series=k)) for k in range(len(draws))]


def esprit(draw, case, solver):
    return baselines.esprit(np.nan_to_num(draw.data), case.rank, solver), None


def cadzow(draw, case):
    signal = baselines.cadzow(draw.data, case.rank, "propack")
    return baselines.esprit(signal, case.rank), signal


def _window(data):
    """A third of the record, which is near the best for subspace methods, but at most what a dense SVD bears."""
    return min(len(data) // 3, 512)


def hankel_dmd(draw, case):
    model = pydmd.HankelDMD(svd_rank=case.rank, d=_window(draw.data), exact=True).fit(draw.data[None])
    return np.log(model.eigs + 0j)[:, None], None


def bopdmd(draw, case):
    """Optimised DMD of the delay embedding. Its own start fails at high frequencies, so it gets HankelDMD's."""
    snapshots = np.lib.stride_tricks.sliding_window_view(draw.data, _window(draw.data)).T
    model = pydmd.BOPDMD(svd_rank=case.rank, init_alpha=hankel_dmd(draw, case)[0][:, 0])
    return model.fit(snapshots, np.arange(snapshots.shape[1], dtype=float)).eigs[:, None], None


def bic(draw, case, polish):
    """bicfit's polish takes the record's length as its unit of time best."""
    size = len(draw.data)
    times, polish = np.arange(size) / size, polish and bicfit.NoOffset()
    if case.real:
        found = bicfit.fit_damped_cosine(times, draw.data, case.rank // 2, polish)
    else:
        found = bicfit.fit_complex_exponential(times, draw.data, case.rank, polish)
    exponents = (1j * found.pulsations - found.decay_rates)[:, None] / size
    return np.concatenate([exponents, exponents.conj()]) if case.real else exponents, None


def hlsvd(draw, case, sparse):
    _, _, frequencies, rates, *_ = hlsvdpropy.hlsvdpro(draw.data + 0j, case.rank, sparse=sparse)
    return (rates + 2j * np.pi * frequencies)[:, None], None


def ssa(draw, case):
    window = _window(draw.data)
    options = {"svd_solver": "sklearn_randomized", "standardize": False, "na_strategy": "fill_mean"}
    model = ssalib.SingularSpectrumAnalysis(draw.data, window, **options).decompose(case.rank, random_state=0)
    return None, np.asarray(model.reconstruct({"signal": list(range(case.rank))})["signal"])


def lomb_scargle(draw, case):
    """Prewhitening: take the highest peak, polish its frequency, subtract its sinusoid, and repeat."""
    seen = ~np.isnan(draw.data)
    x, rest, step, found = draw.x[seen, 0], draw.data[seen], 0.2 / len(seen), []
    for _ in range(case.rank // 2):
        model, grid = LombScargle(x, rest, fit_mean=False, center_data=False), np.arange(step, 0.5, step)
        peak = grid[model.power(grid, method="fast", assume_regular_frequency=True).argmax()]
        polished = minimize_scalar(lambda k, m=model, f=peak: -m.power(f + k * step), bounds=(-1, 1), method="bounded")
        found.append(peak + polished.x * step)
        rest = rest - model.model(x, found[-1])
    return 2j * np.pi * np.concatenate([found, np.negative(found)])[:, None], None


def harminv(draw, case):
    """It is built for narrow bands, so it gets one around each true mode. Its modes nearest to the truth count."""
    size, truth = len(draw.data), draw.exponents[:, 0]
    centres, bands = np.sort(truth.imag) / (2 * np.pi), []
    for group in np.split(centres, 1 + np.flatnonzero(np.diff(centres) > 12 / size)):
        low, high = group[0] - 6 / size, group[-1] + 6 / size
        bands += [(low, -1e-9), (1e-9, high)] if low < 0 < high else [(low, high)]  # it misreads a band across zero
    options = "-F -Q 0 -E 1e9 -f 2 -d 1.1"  # its default screens drop true modes above a quarter of the sampling rate
    command = ["harminv", *options.split(), "--", *(f"{low:.9f}-{high:.9f}" for low, high in bands)]
    text = " ".join(f"{z.real:.9g}{z.imag:+.9g}i" for z in np.conj(draw.data + 0j))  # its modes turn the other way
    lines = subprocess.run(command, input=text, capture_output=True, text=True, check=True).stdout.splitlines()
    frequencies, decays = np.loadtxt(lines[1:], delimiter=",", ndmin=2, usecols=(0, 1)).T
    found = 2j * np.pi * frequencies - decays
    return found[linear_sum_assignment(np.abs(truth[:, None] - found))[1], None], None


def _looped(tool, draws, case):
    results = [tool(draw, case) for draw in draws]
    return lambda: results


def tools_for(case):
    """The tools that can take a case, by name, ours first. Each takes a list of draws, as ``ours`` does."""
    size, even = np.prod(case.shape) * case.batch, not case.uneven
    line = even and len(case.shape) == 1
    whole = line and not case.missing
    peers = {
        "ESPRIT, ARPACK": (partial(esprit, solver="arpack"), even),
        "ESPRIT, PROPACK": (partial(esprit, solver="propack"), even),
        "Cadzow, PROPACK": (cadzow, even and size * case.rank <= 2**19),
        "PyDMD HankelDMD": (hankel_dmd, whole and case.shape[0] <= 4097),
        "PyDMD BOPDMD": (bopdmd, whole and case.shape[0] <= 4097),
        "bicfit, pencil alone": (partial(bic, polish=False), whole and size <= 257),
        "bicfit": (partial(bic, polish=True), whole and (size <= 257 or case.modes == "paper")),
        "hlsvdpropy": (partial(hlsvd, sparse=False), whole and size <= 257),
        "hlsvdpropy, sparse": (partial(hlsvd, sparse=True), whole and case.shape[0] <= 4097),
        "ssalib": (ssa, line and case.real and case.shape[0] <= 4097),
        "astropy LombScargle": (lomb_scargle, case.real and case.steady),
        "harminv": (harminv, whole and size <= 4097 and shutil.which("harminv")),
    }
    own = {"lrframe": ours}
    if even and not case.missing and not case.steady:
        own["lrframe, certified"] = partial(ours, certify=True)
    if peers["bicfit"][1] and case.modes != "damped":  # bicfit's polish forbids growth, which helps on such signals
        own["lrframe, undamped"] = partial(ours, damped=False)
    return own | {name: partial(_looped, tool) for name, (tool, able) in peers.items() if able}
