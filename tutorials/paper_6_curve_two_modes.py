"""
Two modes along a curve, at 1 dB
================================

Andersson and Carlsson ("Fixed-point algorithms for frequency estimation and structured low rank approximation")
sample a sum of two exponentials in the plane along a curve, add noise almost as strong as the signal, and reconstruct
the function over the whole square.
"""

# %%
# The paper gives neither the curve, the number of samples nor the two modes, so this repeats the experiment in kind
# only. We take 20,000 points on a Lissajous curve. ``x=`` takes their positions, of shape ``(n, 2)``, and
# ``frequency`` comes back with a column for each axis.

import _shared
import matplotlib.pyplot as plt
import numpy as np

import lrframe as lr

rng = np.random.default_rng(0)
points = _shared.curve()
frequencies = np.array([[4.3, -2.6], [-1.7, 6.1]])
coefficients = np.exp(2j * np.pi * rng.random(2))
clean = _shared.waves(points, frequencies) @ coefficients
level = _shared.noise_level(clean, snr=1)
data = clean + _shared.noise(rng, level, clean.size)

result = lr.fit(data, rank=2, x=points)

found = _shared.matched(result.frequency, frequencies)
for true, estimate in zip(frequencies, found, strict=True):
    print(f"true {true[0]:7.4f} {true[1]:7.4f}   found {estimate[0]:7.4f} {estimate[1]:7.4f}")
bound = _shared.cramer_rao(points, frequencies, coefficients, level)
print(f"RMS frequency error {_shared.rms(found - frequencies):.4f}, Cramér-Rao bound {_shared.rms(bound):.4f}")

# %%
# The paper's own method interpolates from a grid to the curve and iterates from zero. ``fmax`` bounds the frequencies
# that the grid must carry. The modes are then refined at the true positions, and agree with those above.

iterated = lr.fit(data, rank=2, x=points, method="fixed_point", fmax=64)
difference = np.abs(_shared.matched(iterated.frequency, frequencies) - found).max()
print(f"fixed_point: {iterated.iterations.item()} steps, frequencies within {difference:.0e} of the default method's")

# %%
# ``lr.predict`` evaluates the two modes anywhere, off the curve too.

truth, estimate = _shared.on_square(result, frequencies, coefficients)
print(f"RMS error along the curve: {_shared.rms(result.fitted - clean) / level:.1%} of the noise")
print(f"RMS error over the square: {_shared.rms(estimate - truth) / _shared.rms(truth):.1%} of the function")

# %%
# The claim reproduces. The error is about two per cent of the noise, since 20,000 samples determine only six complex
# parameters. All panels show real parts.

_shared.plot_curve_experiment(points, clean, data, result.fitted.values, truth, estimate)
plt.show()
