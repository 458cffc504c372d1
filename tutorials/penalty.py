"""
A penalty of your own fills a real record
=========================================

``lr.fill`` lowers a penalty on the singular values of the data's Hankel matrix. Here a Schatten-p penalty takes the
place of the built-in one, on the weekly CO2 record of Mauna Loa (Keeling and Whorf, Scripps).
"""

# %%
# The penalty is Σσᵖ: the nuclear norm at p = 1, and ever closer to the rank as p falls. ``fill`` needs its ``slope``,
# the derivative in σ². ``shrink`` serves ``denoise`` and ``solve``.

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from statsmodels.datasets import co2

import lrframe as lr


class Schatten(lr.Penalty):
    def __init__(self, p):
        self.p = p

    def value(self, s):
        return np.sum(s**self.p)

    def slope(self, s):
        return self.p / 2 * s ** (self.p - 2)

    def shrink(self, s, weight):
        x = s
        for _ in range(200):  # falls to the largest stationary point, or to zero
            x = np.maximum(s - self.p / (2 * weight) * np.maximum(x, 1e-100) ** (self.p - 1), 0)
        return np.where(x**self.p + weight * (x - s) ** 2 < weight * s**2, x, 0)


lr.testing.check_penalty(Schatten(0.5))

# %%
# We hide a fifth of the weeks and one whole year, so that the fills can be judged.

record = xr.DataArray(co2.load_pandas().data["co2"].rename_axis("time"), name="CO2", attrs={"units": "ppm"})
hidden = (np.random.default_rng(0).random(record.size) < 0.2) | (record.time.dt.year == 1980)
gappy = record.where(~hidden)

for name, penalty in {"built in": None, "p = 1": Schatten(1.0), "p = 0.2": Schatten(0.2)}.items():
    filled = lr.fill(gappy, penalty=penalty)
    error = np.sqrt(((filled - record) ** 2).where(hidden).mean()).item()
    print(f"{name}: error {error:.2f} ppm, estimated {filled.fill_error:.2f} ppm")

# %%
# Given a list, the cross-validation chooses, and the result records which it was.

filled = lr.fill(gappy, penalty=[Schatten(1.0), Schatten(0.5), Schatten(0.2)])
print(filled.fill_penalty, "with a window of", filled.fill_window, "weeks")

years = slice("1978", "1982")
figure, ax = plt.subplots(figsize=(9, 3.5), layout="constrained")
gappy.sel(time=years).plot.line(".", ax=ax, color="0.3", label="observed")
record.where(hidden).sel(time=years).plot.line(".", ax=ax, color="0.75", label="hidden")
filled.where(hidden).sel(time=years).plot.line(".", ax=ax, color="#d55e00", label="filled")
ax.legend(frameon=False)
plt.show()
