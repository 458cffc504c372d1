"""
Four exponentials from 20 samples
=================================

Andersson and Carlsson ("Fixed-point algorithms for frequency estimation and structured low rank approximation")
recover a noise-free signal on 257 nodes from 20 of them, to machine precision.
"""

# %%
# The paper's indices count from 1. NaN marks a missing sample, and ``lr.predict`` evaluates the fit on every node.
# We run the default method, and the paper's iteration from zero. For the latter ``lr.fit`` accelerates the steps,
# extracts the modes and polishes their last digits.

import warnings

import _shared
import matplotlib.pyplot as plt
import numpy as np

import lrframe as lr

x, signal = _shared.X, _shared.SIGNAL
known = np.array([22, 32, 34, 40, 91, 92, 99, 112, 119, 123, 127, 146, 152, 165, 170, 174, 175, 190, 241, 244]) - 1
methods = {"fixed_point": {"method": "fixed_point", "norm": "frobenius", "max_iter": 500}, "auto": {}}


def recover(kept, options):
    data = np.full_like(signal, np.nan)
    data[kept] = signal[kept]
    result = lr.fit(data, rank=4, x=x, **options)
    return result, np.abs(lr.predict(result, x=x).values - signal)


errors = {}
for name, options in methods.items():
    result, errors[name] = recover(known, options)
    print(f"{name}: largest error {errors[name].max():.0e}, certified {result.certified.item()}")
    print("  frequencies", np.sort(result.frequency).round(6))

# %%
# The claim reproduces: both are exact to rounding error. Neither is ``certified``, because missing samples make the
# problem non-convex, and the proof of optimality does not apply.
#
# The paper adds that comparatively few samples are typically enough. We try other random choices, of 20 samples and
# more. The environment variable ``LRFRAME_REPEATS`` sets how many of each size; the text describes the default.

rng = np.random.default_rng(0)
runs = _shared.repeats(10)
sizes = (20, 30, 40, 60)
successes = {name: [] for name in methods}
with warnings.catch_warnings():
    warnings.simplefilter("ignore", lr.ConvergenceWarning)
    warnings.simplefilter("ignore", lr.FitWarning)  # the failures are counted below
    for size in sizes:
        choices = [rng.choice(x.size, size, replace=False) for _ in range(runs)]
        for name, options in methods.items():
            successes[name].append(sum(recover(kept, options)[1].max() < 1e-8 for kept in choices))
            print(f"{size} samples, {name}: {successes[name][-1]} of {runs} recovered to 1e-8")

# %%
# That does not reproduce at 20 samples. From most other choices of 20 the iteration does not find the signal,
# and it takes 40 to 60 to succeed most of the time. The default method, which searches over starts, succeeds
# with 20.

figure, axes = plt.subplot_mosaic("aa;bc", figsize=(10, 6.5), layout="constrained")
axes["a"].plot(x, signal.real, ".-", color="black", linewidth=0.7, markersize=2, label="true signal")
axes["a"].plot(x[known], signal.real[known], "o", color=_shared.RED, fillstyle="none", mew=1.5, label="known samples")
axes["a"].set(title="The paper's 20 samples", xlabel="x", ylabel="real part")
for name, color in zip(methods, (_shared.BLUE, _shared.ORANGE), strict=True):
    axes["b"].semilogy(x, errors[name], color=color, linewidth=1)
    axes["c"].plot(sizes, 100 * np.array(successes[name]) / runs, "o-", color=color, label=f'method="{name}"')
axes["b"].set(title="Error from the paper's 20 samples", xlabel="x", ylabel="absolute error")
axes["c"].set(title="Random choices", xlabel="known samples", ylabel="recovered (%)", xticks=sizes, ylim=(-5, 105))
figure.legend(loc="outside lower center", ncols=4, frameon=False)
plt.show()
