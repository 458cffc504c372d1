"""
The annual cycle in the Mauna Loa CO2 record
============================================

Weekly CO2 from 1958 to 2001 (Keeling and Whorf, Scripps), with gaps. We find its cycles without naming their periods,
and then fill the gaps.
"""

# %%
# Two sinusoids take rank 4, and a cubic takes up the rise.

import matplotlib.pyplot as plt
import xarray as xr
from statsmodels.datasets import co2

import lrframe as lr

series = co2.load_pandas().data["co2"].rename_axis("time")
record = xr.DataArray(series, name="CO2", attrs={"units": "ppm"})
ds = lr.fit(record, rank=4, trend=3)

table = lr.summary(ds)
print("Modes of the Mauna Loa CO2 record (period in days, amplitude in ppm, phase in radians)")
print(table[["period", "period_std", "amplitude", "amplitude_std", "phase"]].round(2))

# %%
# The residual holds slow swings that a cubic cannot follow. The standard errors allow for such coloured noise.

overview = lr.plot(ds)

# %%
# ``lr.fill`` needs neither a rank nor a trend. It leaves the observed values as they are, and estimates its own error
# by cutting trial gaps into the record.

filled = lr.fill(record)
print(f"Filled {record.isnull().sum().item()} missing weeks, with an estimated error of {filled.fill_error:.2f} ppm")

years = slice("1962", "1965")
figure, ax = plt.subplots(figsize=(9, 3.5), layout="constrained")
record.sel(time=years).plot.line(".", ax=ax, color="0.3", label="observed")
filled.where(record.isnull()).sel(time=years).plot.line(".", ax=ax, color="#d55e00", label="filled")
ax.legend(frameon=False)
plt.show()
