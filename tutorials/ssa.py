"""
Singular spectrum analysis
==========================

The usual steps of SSA on monthly CO2 at Mauna Loa (Keeling and Whorf, Scripps), and EOFs of the temperature of the
equatorial sea (OSTIA, Met Office).
"""

# %%
# A window of ten years holds whole periods of the seasons, which helps to separate them. We start in 1965, after the
# last gap.

import iris_sample_data
import matplotlib.pyplot as plt
import xarray as xr
from statsmodels.datasets import co2

import lrframe as lr

monthly = co2.load_pandas().data["co2"].resample("MS").mean()["1965":].rename_axis("time")
ds = lr.ssa(monthly, window=120, rank=12, unit="year")
print(lr.summary(ds).round(4))
overview = lr.plot(ds)

# %%
# An oscillation shows as two equal singular values, whose vectors are a quarter of a period apart and whose components
# are w-correlated. Here 1 and 2 are the annual cycle, and 4 and 5 its second harmonic. We join them by name.

named = lr.ssa(monthly, window=120, groups={"trend": [0, 3], "seasons": [1, 2, 4, 5]}, unit="year")
components = lr.plot(named, "components")

# %%
# The plain matrix of places and times gives EOFs. The first of the monthly anomalies is El Niño.

path = f"{iris_sample_data.path}/ostia_monthly.nc"
temperature = xr.load_dataset(path, engine="h5netcdf").surface_temperature
anomalies = temperature.groupby("time.month") - temperature.groupby("time.month").mean()
eofs = lr.ssa(anomalies, groups=[0, 1, 2], structure="matrix", dim="time", shared=["latitude", "longitude"])
print("Shares of the variance:", eofs.variance_share.values.round(2))

figure, ax = plt.subplots(figsize=(9, 2.8), layout="constrained")
eofs.components.sel(component=0, time="2009-12").squeeze().plot(ax=ax, cbar_kwargs={"label": "K"})
ax.set_title("The first EOF's part of the anomaly in December 2009")
plt.show()
