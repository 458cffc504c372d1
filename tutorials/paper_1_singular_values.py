"""
The singular values of A and W
==============================

The iteration of Andersson and Carlsson ("Fixed-point algorithms for frequency estimation and structured low rank
approximation") yields two matrices: the Hankel approximation A and the fixed point W. Their theorem says that the two
share singular vectors, and that each singular value of A follows from that of W:

- above the level τ, the two are equal;
- below τ, that of A is zero;
- at τ, that of A is anywhere from zero to τ.

If no singular value of W equals τ, then A also solves the non-convex problem, with the rank itself as the penalty.
"""

# %%
# The paper does not give the data behind its figure. We take its four exponentials at 5 dB, and two levels: one
# well above the noise, and one that reaches into it.

import _shared
import matplotlib.pyplot as plt
import numpy as np

import lrframe as lr

samples = _shared.noisy_runs(np.random.default_rng(0), snr=5, runs=1).values[0]
matrix = _shared.hankel_matrix(samples)
results = {tau: lr.approximate(matrix, "hankel", tau=tau) for tau in (90, 38)}

# %%
# We check the three cases with NumPy's SVD. "Equal to τ" needs a tolerance, here one part in a million.

spectra = {}
for tau, result in results.items():
    a, w = spectra[tau] = [np.linalg.svd(result[name].values, compute_uv=False) for name in ("matrix", "dual")]
    above, below = w > tau * (1 + 1e-6), w < tau * (1 - 1e-6)
    level = ~above & ~below
    print(f"tau = {tau}: rank {result['rank'].item()}, certified {result.certified.item()}")
    print(f"  {above.sum():3} above tau, where A and W differ by at most {np.abs(a - w)[above].max():.0e}")
    print(f"  {below.sum():3} below tau, where A has at most {a[below].max():.0e}")
    if level.any():
        print(f"  {level.sum():3} at tau, where A has from {a[level].min():.2f} to {a[level].max():.2f}")

# %%
# The theorem holds at both levels. The higher one gives the paper's picture: rank 4, and a result that is
# ``certified`` as the global optimum. At the lower one several singular values of W stop at τ. There A still
# minimises the convex envelope, but nothing is proved about the rank problem, and ``certified`` is false.

figure, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
index = np.arange(1, 31)
for ax, (tau, (a, w)) in zip(axes, spectra.items(), strict=True):
    ax.axhline(tau, color="black", linewidth=1, label="τ")
    ax.plot(index, w[: index.size], "o", color="black", markerfacecolor="none", markersize=8, label="$σ_j(W)$")
    ax.plot(index, a[: index.size], ".", color=_shared.BLUE, markersize=8, label="$σ_j(A)$")
    ax.set(title=f"τ = {tau}: {'certified' if results[tau].certified else 'not certified'}", xlabel="j")
axes[0].set_ylabel("singular value")
axes[1].legend()
plt.show()
