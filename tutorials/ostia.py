"""
Maps of the annual cycle in sea surface temperature
===================================================

Monthly means of the Met Office's OSTIA analysis along the equator, from April 2006 to September 2010, as shipped in
``iris-sample-data``. Land is NaN at all times.
"""

# %%
# One fit for each cell: a mean, and a sinusoid of one cycle a year. ``rank=0`` adds no free modes. Cells on land get
# NaN and the ``status`` "no data", and one warning counts them.

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import lrframe as lr

sst = xr.open_dataset(iris_sample_data.path + "/ostia_monthly.nc").surface_temperature
annual = sst.lr.fit(rank=0, dim="time", frequencies=[1], trend=0, unit="year")
figure = lr.plot(annual)

# %%
# The phase is that of a cosine at the first sample, so cells with a phase near zero are warmest in mid-April.
#
# Shared modes
# ------------
#
# With ``shared`` the cells have the same frequencies, which are now found from the data. Each cell keeps its own
# amplitudes and phases.

modes = sst.lr.fit(rank=6, dim="time", shared=["latitude", "longitude"], trend=0, damped=False, unit="year")
periods = 1 / modes.frequency.values
print("Periods in years:", periods.round(2))

figure, axes = plt.subplots(len(periods), figsize=(10, 7), sharex=True, layout="constrained")
for mode, ax in enumerate(axes):
    lr.plot(modes.isel(mode=mode), "amplitude", ax=ax)
    ax.label_outer()

# %%
# Filling
# -------
#
# We hide a stretch of the Pacific for six months, and fill it from the other months and cells. Land stays missing.

pacific = sst.sel(longitude=slice(200, 290))
hidden = (abs(pacific.longitude - 245) < 15) & pacific.time.isin(pacific.time[24:30])
filled = pacific.where(~hidden).lr.fill(dim="time", shared=["latitude", "longitude"])
linear = pacific.where(~hidden).interpolate_na("time")
for name, estimate in {"lr.fill": filled, "linear interpolation": linear}.items():
    print(f"RMS error of {name}: {np.sqrt(((estimate - pacific).where(hidden) ** 2).mean()).item():.2f} K")

figure, axes = plt.subplots(3, figsize=(10, 6), sharex=True, layout="constrained")
scenes = {"Given": pacific.where(~hidden), "Filled": filled, "True": pacific}
for ax, (title, scene) in zip(axes, scenes.items(), strict=True):
    scene.isel(time=27).plot(ax=ax, vmin=294, vmax=302, cbar_kwargs={"label": "temperature [K]"})
    ax.set(title=f"{title}, July 2008", xlabel="", ylabel="latitude")
axes[-1].set_xlabel("longitude")
plt.show()
