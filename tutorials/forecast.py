"""
A forecast, and what came
=========================

We forecast the monthly temperature of the sea off Peru (NOAA) from the height of the El Niño of 1997, and then check
the band on thirty other years.
"""

# %%
# ``lr.forecast`` finds the seasons by itself. It starts from the warm present, and returns to normal as such anomalies
# have done before.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from statsmodels.datasets import elnino

import lrframe as lr

values = elnino.load_pandas().data.drop(columns="YEAR").to_numpy().ravel()
record = pd.Series(values, pd.date_range("1950", periods=len(values), freq="MS"), name="temperature")
past = record[:"1997-12"]

ds = lr.forecast(past, "2 years", band=0.9)
print(lr.summary(ds).head(4).round(2))

figure, ax = plt.subplots(figsize=(9, 3.5), layout="constrained")
ax.plot(record["1998":"1999"], "k.", label="what came")
lr.plot(ds, ax=ax, history=past)

# %%
# One forecast proves little. So we forecast the first half of each of thirty years from the years before it, and
# compare with the mean of each calendar month.

errors, normal_errors, covered = [], [], []
for year in range(1981, 2011):
    past, truth = record[: str(year - 1)], record[f"{year}-01" : f"{year}-06"].to_numpy()
    ds = lr.forecast(past, 6, band=0.9)
    errors.append(ds.prediction.values - truth)
    normal_errors.append(past.groupby(past.index.month).mean().to_numpy()[:6] - truth)
    covered.append((ds.lower.values < truth) & (truth < ds.upper.values))

table = {name: np.sqrt(np.mean(np.square(own), 0)) for name, own in (("forecast", errors), ("normal", normal_errors))}
print("RMS error in °C")
print(pd.DataFrame(table, pd.RangeIndex(1, 7, name="months ahead")).round(2))
print(f"The 90 % band held {np.mean(covered):.0%} of the months.")
plt.show()
