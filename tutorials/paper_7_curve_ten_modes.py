"""
Ten modes along a curve, at 5 dB
================================

The last experiment of Andersson and Carlsson ("Fixed-point algorithms for frequency estimation and structured low
rank approximation") recovers ten exponentials in the plane, with up to 50 cycles per unit on each axis, from noisy
samples along a curve.
"""

# %%
# The frequencies are those of the paper's Table 2, read as cycles per unit. It gives neither the coefficients, the
# curve nor the number of samples. We take unit amplitudes, random phases and 20,000 points on a Lissajous curve.

import _shared
import matplotlib.pyplot as plt
import numpy as np

import lrframe as lr

rng = np.random.default_rng(0)
points, frequencies = _shared.curve(), _shared.PLANE_FREQUENCIES
coefficients = np.exp(2j * np.pi * rng.random(10))
clean = _shared.waves(points, frequencies) @ coefficients
level = _shared.noise_level(clean, snr=5)
data = clean + _shared.noise(rng, level, clean.size)

result = lr.fit(data, rank=10, x=points)

found = _shared.matched(result.frequency, frequencies)
for true, estimate in zip(frequencies, found, strict=True):
    print(f"true {true[0]:8.4f} {true[1]:8.4f}   found {estimate[0]:8.4f} {estimate[1]:8.4f}")
bound = _shared.cramer_rao(points, frequencies, coefficients, level)
print(f"RMS frequency error {_shared.rms(found - frequencies):.4f}, Cramér-Rao bound {_shared.rms(bound):.4f}")
print(f"RMS frequency error in the paper's table {_shared.rms(_shared.PLANE_ESTIMATES - frequencies):.4f}")

# %%
# The paper's own method interpolates from a grid to the curve and iterates from zero. ``fmax`` bounds the frequencies
# that the grid must carry. The modes are then refined at the true positions, and agree with those above.

iterated = lr.fit(data, rank=10, x=points, method="fixed_point", fmax=64)
difference = np.abs(_shared.matched(iterated.frequency, frequencies) - found).max()
print(f"fixed_point: {iterated.iterations.item()} steps, frequencies within {difference:.0e} of the default method's")

# %%
# All ten come back, each with its two frequencies correctly paired, and with an error near the Cramér-Rao bound.
#
# The accuracy of the paper's table does not reproduce: its errors are less than half the bound for our samples, so
# no unbiased method could match them here on average. The paper may have used more samples; the bound falls as the
# square root of their number.

truth, estimate = _shared.on_square(result, frequencies, coefficients)
print(f"RMS error along the curve: {_shared.rms(result.fitted - clean) / level:.1%} of the noise")
print(f"RMS error over the square: {_shared.rms(estimate - truth) / _shared.rms(truth):.1%} of the function")

_shared.plot_curve_experiment(points, clean, data, result.fitted.values, truth, estimate)
plt.show()
