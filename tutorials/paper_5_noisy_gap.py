"""
Across a gap, in noise
======================

Andersson and Carlsson ("Fixed-point algorithms for frequency estimation and structured low rank approximation") keep
129 of 257 samples, none of them in [-0.1, 0.1], and add noise at 10 dB and 0 dB. They report that the error of the
reconstruction is substantially smaller than the noise.
"""

# %%
# The paper does not list the samples that it kept. We draw them at random outside the gap, once for all runs.
# The environment variable ``LRFRAME_REPEATS`` sets the number of runs; the text describes the default.

import _shared
import matplotlib.pyplot as plt
import numpy as np

import lrframe as lr

rng = np.random.default_rng(0)
runs = _shared.repeats(100)
x, signal = _shared.X, _shared.SIGNAL
gap = np.abs(x) <= 0.1
kept = np.isin(np.arange(x.size), rng.choice(np.flatnonzero(~gap), 129, replace=False))

outcomes = {}
for snr in (10, 0):
    data = _shared.noisy_runs(rng, snr, runs).where(kept)
    error = lr.predict(lr.fit(data, rank=4, dim="x"), x=x).values - signal
    level = _shared.noise_level(signal, snr)
    outcomes[snr] = data.values[0], error, level
    print(
        f"{snr:2} dB, {runs} runs: RMS error over the noise's is {_shared.rms(error) / level:.2f} on all nodes, "
        f"{_shared.rms(error[:, kept]) / level:.2f} on the kept ones and {_shared.rms(error[:, gap]) / level:.2f} "
        "in the gap"
    )
print(f"sqrt(8 / 129) = {np.sqrt(8 / 129):.2f}")

# %%
# The claim reproduces: the error is about a quarter of the noise, in the gap too. That is what least squares should
# give. Eight complex parameters fitted to 129 samples retain, to first order, 8/129 of the noise's power at those
# samples.
#
# The upper panels show real parts, with bands of one RMS either side of the true signal.

figure, axes = plt.subplots(
    2, 2, figsize=(12, 6), sharex=True, sharey="row", height_ratios=[2.5, 1], layout="constrained"
)
for (top, bottom), (snr, (samples, error, level)) in zip(axes.T, outcomes.items(), strict=True):
    for ax in (top, bottom):
        ax.axvspan(-0.1, 0.1, color="0.93", label="gap")
    bands = [(level / np.sqrt(2), "#f6c9b0", "noise"), (_shared.rms(error.real, axis=0), "#56b4e9", "error of the fit")]
    for width, color, label in bands:
        top.fill_between(x, signal.real - width, signal.real + width, color=color, linewidth=0, label=label)
    top.plot(x, signal.real, color="black", linewidth=0.6, label="true signal")
    top.plot(x, samples.real, ".", color=_shared.RED, markersize=4, label="samples of one run")
    top.set_title(f"SNR {snr} dB")
    bottom.plot(x, _shared.rms(error, axis=0) / level, color=_shared.BLUE)
    bottom.axhline(1, color=_shared.RED, linewidth=1)
    bottom.set(xlabel="x", xlim=(-0.5, 0.5), ylim=(0, 1.1))
axes[0, 0].set_ylabel("real part")
axes[1, 0].set_ylabel("RMS error over noise")
figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
plt.show()
