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

import lrframe as lr

experiment = _shared.CurveExperiment(_shared.PLANE_FREQUENCIES, snr=5)
result = lr.fit(experiment.data, rank=10, x=experiment.points)
experiment.print_frequencies(result)
print(f"RMS frequency error in the paper's table {_shared.rms(_shared.PLANE_ESTIMATES - experiment.frequencies):.4f}")

# %%
# All ten come back, each with its two frequencies correctly paired, and with an error near the Cramér-Rao bound.
#
# The accuracy of the paper's table does not reproduce: its errors are less than half the bound for our samples, so
# no unbiased method could match them here on average. The paper may have used more samples; the bound falls as the
# square root of their number.
#
# As :doc:`with two modes <paper_6_curve_two_modes>`, the paper's own iteration agrees with the default method, and
# the fit holds over the whole square.

iterated = lr.fit(experiment.data, rank=10, x=experiment.points, method="fixed_point", fmax=64)
experiment.print_agreement(iterated, result)
experiment.show_reconstruction(result)
