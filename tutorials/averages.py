"""
Modes from monthly means and from a lagging sensor
==================================================

Data are often a step away from the signal: averaged, smoothed or delayed. A plain fit then describes the data, with
amplitudes that are too small and phases that are late. ``measurement=`` gives the modes of the signal itself. Both
records here are made up, so that the truth is known.
"""

# %%
# Monthly means
# -------------
# A daily temperature has an annual cycle and one of 80 days. We see only its monthly means, with noise.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pylops
import xarray as xr

import lrframe as lr

rng = np.random.default_rng(0)
days = pd.date_range("2015-01-01", "2022-12-31")
t = np.arange(len(days))
truth = 10 + 3 * np.cos(2 * np.pi * t / 365.25 + 2.8) + 2 * np.cos(2 * np.pi * t / 80)
daily = xr.DataArray(truth, {"time": days}, name="temperature", attrs={"units": "°C"})
monthly = daily.resample(time="MS").mean(keep_attrs=True)
monthly += 0.2 * rng.standard_normal(monthly.size)

plain = lr.fit(monthly, damped=False)
ds = lr.fit(monthly, measurement="average", grid={"time": days}, damped=False)

columns = ["period", "amplitude", "amplitude_std", "phase", "phase_std"]
print("The truth has amplitudes 10, 3 and 2, and phases 0, 2.8 and 0")
print("Plain fit", lr.summary(plain)[columns].round(2), sep="\n")
print("Through the average", lr.summary(ds)[columns].round(2), sep="\n")

# %%
# The plain fit has lost a fifth of the short cycle, and its phase is off by the half month between a label and the
# middle of its interval. ``lr.predict`` gives the daily signal, while ``fitted`` holds its monthly means.

shown = slice("2018", "2019")
figure, ax = plt.subplots(figsize=(9, 3.5), layout="constrained")
monthly.sel(time=shown).plot.step(ax=ax, where="post", color="0.6", label="monthly means")
daily.sel(time=shown).plot(ax=ax, color="black", linewidth=3, alpha=0.3, label="truth")
lr.predict(plain, time=days).sel(time=shown).plot(ax=ax, color="#d55e00", linewidth=1, label="plain fit")
lr.predict(ds).sel(time=shown).plot(ax=ax, color="#0072b2", linewidth=1, label="through the average")
ax.margins(x=0, y=0.2)
ax.set_ylabel("temperature [°C]")
ax.legend(ncols=4, loc="upper center", frameon=False)

# %%
# Monthly means hardly tell a cycle under two months from a slower one, so the search stops there. ``fmax`` goes on.

print(f"Shortest period searched: {1 / ds.fmax.item():.0f} days")

# %%
# A lagging sensor
# ----------------
# A probe with a time constant of 4 s records a ringing pressure. Its response is a convolution, which pylops provides.

seconds = np.arange(600) / 10
ringing = np.exp(-0.03 * seconds) * np.cos(2 * np.pi * 0.1 * seconds) + 0.6 * np.cos(2 * np.pi * 0.45 * seconds + 1)
response = np.exp(-seconds[:301] / 4)
sensor = pylops.signalprocessing.Convolve1D(len(seconds), response / response.sum(), offset=0)
reading = sensor @ ringing + 0.02 * rng.standard_normal(len(seconds))
record = xr.DataArray(reading, {"time": ("time", seconds, {"units": "s"})}, name="pressure")

ds = lr.fit(record, measurement=sensor)
print("The truth has frequencies 0.1 and 0.45, dampings 0.03 and 0, and amplitudes 1 and 0.6")
print(lr.summary(ds)[["frequency", "damping", "amplitude", "amplitude_std"]].round(3))

# %%
# The sensor passes less than a tenth of the fast mode. The panel "Signal" shows it at its true size.

overview = lr.plot(ds)
plt.show()
