"""
The annual cycle in the Mauna Loa CO2 record
============================================

Weekly CO2 from 1958 to 2001 (Keeling and Whorf, Scripps), with gaps. Two sinusoids take rank 4, and a
cubic takes up the rise.
"""

import sys

import matplotlib.pyplot as plt
from statsmodels.datasets import co2

import lrframe as lr

series = co2.load_pandas().data["co2"]
ds = lr.fit(series, rank=4, trend=3)
table = ds[["frequency", "damping", "amplitude", "phase"]].to_dataframe()
table.insert(0, "period", 1 / table.frequency)
print(table)

series.plot(style=".", markersize=2, ylabel="CO2 (ppm)")
ds.fitted.plot()
plt.savefig(sys.argv[1])
