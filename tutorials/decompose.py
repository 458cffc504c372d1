"""
Trend, seasons and anomalies
============================

``lr.decompose`` on three real records, with no options: CO2 at Mauna Loa (Keeling and Whorf, Scripps), the yearly
number of sunspots (NOAA), and the temperature of the equatorial sea (OSTIA, Met Office).
"""

# %%
# The rise of CO2 is no polynomial, and its seasons are no sinusoid. The months that are missing need no filling.

import iris_sample_data
import matplotlib.pyplot as plt
import xarray as xr
from statsmodels.datasets import co2, sunspots

import lrframe as lr

monthly = co2.load_pandas().data["co2"].resample("MS").mean().rename_axis("time")
ds = lr.decompose(xr.DataArray(monthly, name="CO2", attrs={"units": "ppm"}), unit="year")
print(lr.summary(ds).round(4).to_string())
overview = lr.plot(ds)

# %%
# The annual cycle has grown, and ``amplitude`` shows by how much.

figure, ax = plt.subplots(figsize=(9, 2.8), layout="constrained")
ds.amplitude.sel(cycle=0).plot(ax=ax)
ax.set_title("The amplitude of the annual fundamental")

# %%
# The solar cycle wanders in both size and phase. Its ``damping`` says how soon it forgets its phase, and its period is
# far less sure than a fit of steady modes would make it seem.

spots = sunspots.load_pandas().data
solar = lr.decompose(spots["SUNACTIVITY"].to_numpy(), x=spots["YEAR"].to_numpy()).sel(cycle=0)
print(f"Period {solar.period:.1f} ± {solar.period_std:.1f} years, and a memory of {1 / solar.damping:.0f} years.")

# %%
# With ``shared``, all the cells of a cube have the same cycles, whose amplitude and phase are maps. Land stays missing.

path = f"{iris_sample_data.path}/ostia_monthly.nc"
temperature = xr.load_dataset(path, engine="h5netcdf").surface_temperature
maps = lr.plot(lr.decompose(temperature, dim="time", shared=["latitude", "longitude"]))
plt.show()
