"""
Frequency error against the Cramér-Rao bound
============================================

Four exponentials of unit amplitude, 257 even samples, white noise. Andersson and Carlsson ("Fixed-point algorithms
for frequency estimation and structured low rank approximation") report that the fit in the ℓ² norm estimates the
frequencies better than ESPRIT, that ESPRIT does better than the fit in the Frobenius norm of the Hankel matrix, and
that all three are close to the Cramér-Rao bound.
"""

# %%
# The paper's Table 1 lists imaginary exponents for a model that already contains 2πi. We read them as frequencies
# in cycles per unit. All three methods estimate the damping too, so the bound counts it as unknown.
#
# With ``dim="x"``, one call fits every run. The environment variable ``LRFRAME_REPEATS`` sets the number of runs;
# the text describes the default.

import _shared
import matplotlib.pyplot as plt
import numpy as np

import lrframe as lr

rng = np.random.default_rng(0)
runs = _shared.repeats(200)
snrs = np.arange(0, 51, 5)
truth = _shared.FREQUENCIES

errors = {"ℓ²": [], "ESPRIT": [], "Frobenius": []}
bounds = []
for snr in snrs:
    data = _shared.noisy_runs(rng, snr, runs)
    estimates = {
        "ℓ²": lr.fit(data, rank=4, dim="x", certify=False).frequency.values,
        "ESPRIT": [_shared.esprit(samples, 4).real for samples in data.values],
        "Frobenius": lr.fit(data, rank=4, dim="x", norm="frobenius", certify=False).frequency.values,
    }
    for name, found in estimates.items():
        errors[name].append(_shared.rms([_shared.matched(run, truth) - truth for run in found], axis=0))
    bounds.append(_shared.cramer_rao(_shared.X, truth, _shared.COEFFICIENTS, _shared.noise_level(_shared.SIGNAL, snr)))
ratios = {name: np.divide(error, bounds) for name, error in errors.items()}

print(f"RMS frequency error over the bound, {runs} runs at each level")
print("SNR (dB)" + "".join(f"{name:>11}" for name in ratios))
for row, snr in enumerate(snrs):
    print(f"{snr:8}" + "".join(f"{_shared.rms(ratio[row]):11.2f}" for ratio in ratios.values()))
print("     all" + "".join(f"{_shared.rms(ratio):11.2f}" for ratio in ratios.values()))

# %%
# ``lr.fit`` takes a short cut to the fixed point. The paper's iteration, run from zero, gives the same frequencies.

samples = _shared.noisy_runs(rng, snr=20, runs=1).isel(run=0)
for norm in ("l2", "frobenius"):
    direct, iterated = (lr.fit(samples, rank=4, norm=norm, method=method) for method in ("auto", "fixed_point"))
    difference = np.abs(np.sort(direct.frequency) - np.sort(iterated.frequency)).max()
    print(f"{norm}: the two differ by {difference:.0e} after {iterated.iterations.item()} steps")

# %%
# The paper's order reproduces. The ℓ² fit is the maximum-likelihood estimate, and meets the bound to within the
# scatter of the simulation, which is why it sometimes dips below. The Frobenius norm counts the middle sample 129
# times and the end samples once, although the ends say most about frequency.

styles = {"ℓ²": ("o", _shared.BLUE), "ESPRIT": ("s", _shared.ORANGE), "Frobenius": ("^", _shared.GREEN)}
figure, axes = plt.subplot_mosaic("abe;cde", figsize=(12, 5.5), width_ratios=[1, 1, 1.4], layout="constrained")
for mode, key in enumerate("abcd"):
    axes[key].semilogy(snrs, np.array(bounds)[:, mode], color="black", linewidth=1)
    for name, (marker, color) in styles.items():
        axes[key].plot(snrs, np.array(errors[name])[:, mode], marker, color=color, markersize=5, fillstyle="none")
    axes[key].set(title=f"Frequency {truth[mode]}", xlabel="SNR (dB)", ylabel="RMS error")
axes["e"].axhline(1, color="black", linewidth=1, label="Cramér-Rao bound")
for name, (marker, color) in styles.items():
    axes["e"].plot(snrs, _shared.rms(ratios[name], axis=1), marker=marker, color=color, label=name)
axes["e"].set(title="All four frequencies", xlabel="SNR (dB)", ylabel="RMS error over the bound")
figure.get_layout_engine().set(wspace=0.05)
figure.legend(loc="outside lower center", ncols=4, frameon=False)
plt.show()
