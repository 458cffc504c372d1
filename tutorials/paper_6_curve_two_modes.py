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

import lrframe as lr

experiment = _shared.CurveExperiment([[4.3, -2.6], [-1.7, 6.1]], snr=1)
result = lr.fit(experiment.data, rank=2, x=experiment.points)
experiment.print_frequencies(result)

# %%
# The paper's own method interpolates from a grid to the curve and iterates from zero. ``fmax`` bounds the frequencies
# that the grid must carry. The modes are then refined at the true positions, and agree with those above.

iterated = lr.fit(experiment.data, rank=2, x=experiment.points, method="fixed_point", fmax=64)
experiment.print_agreement(iterated, result)

# %%
# ``lr.predict(result, x=points)`` evaluates the two modes anywhere, off the curve too. The claim reproduces: the error
# is about two per cent of the noise, since 20,000 samples determine only six complex parameters. All panels show real
# parts.

experiment.show_reconstruction(result)
