"""
Misfit against ESPRIT, in both norms
====================================

ESPRIT minimises no misfit. Andersson and Carlsson ("Fixed-point algorithms for frequency estimation and structured
low rank approximation") report that their fits lie closer to the data than ESPRIT's in every run, each in its own
norm: the Frobenius norm of the Hankel matrix, and the ℓ² norm of the samples.
"""

# %%
# ESPRIT gives only frequencies and dampings. We give it the best coefficients for each norm, by weighted least
# squares. The Frobenius norm weighs each sample by how often it appears in the Hankel matrix.
#
# The environment variable ``LRFRAME_REPEATS`` sets the number of runs; the text describes the default.

import _shared
import matplotlib.pyplot as plt
import numpy as np

import lrframe as lr


def esprit_misfit(samples, frequencies, scale):
    basis = scale[:, None] * _shared.waves(_shared.X, frequencies)
    coefficients = np.linalg.lstsq(basis, scale * samples, rcond=None)[0]
    return np.linalg.norm(basis @ coefficients - scale * samples)


rng = np.random.default_rng(0)
runs = _shared.repeats(100)
snrs = np.arange(0, 51, 5)
scales = {"frobenius": np.sqrt(_shared.MULTIPLICITY), "l2": np.ones(_shared.X.size)}

gains = {norm: np.empty((snrs.size, runs)) for norm in scales}
for row, snr in enumerate(snrs):
    data = _shared.noisy_runs(rng, snr, runs)
    found = [_shared.esprit(samples, 4) for samples in data.values]
    for norm, scale in scales.items():
        result = lr.fit(data, rank=4, dim="x", norm=norm, certify=False)
        ours = np.linalg.norm(scale * result.residual.values, axis=1)
        theirs = np.array([esprit_misfit(*run, scale) for run in zip(data.values, found, strict=True)])
        gains[norm][row] = 100 * (theirs - ours) / theirs

for norm, gain in gains.items():
    print(
        f"{norm}: below ESPRIT's misfit in {np.sum(gain > 0)} of {gain.size} runs, "
        f"by {gain.min():.4f} % to {gain.max():.2f} % (median {np.median(gain):.3f} %)"
    )

# %%
# The claim reproduces: the fit is closer in every run. The margin is small, typically a fraction of one per cent,
# because nearly all of either misfit is noise that four exponentials cannot follow. The paper rescales its figure so
# that the largest difference is one, which leaves that size out; we plot it as a share of ESPRIT's misfit.

figure, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
spread = np.linspace(-1.5, 1.5, runs)
for ax, gain, title in zip(axes, gains.values(), ("Frobenius norm", "ℓ² norm"), strict=True):
    ax.plot((snrs[:, None] + spread).ravel(), gain.ravel(), ".", color=_shared.BLUE, markersize=3, label="one run")
    ax.plot(snrs, np.median(gain, axis=1), "_", color="black", markersize=20, markeredgewidth=2, label="median")
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(title=title, xlabel="SNR (dB)")
axes[0].set_ylabel("reduction of ESPRIT's misfit (%)")
axes[0].legend()
plt.show()
