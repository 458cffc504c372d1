"""
A plugin from an empty folder
=============================

We write a structure, check it, use it, and install it as a package that lrframe finds by itself. All of it happens
in a temporary folder, with no network. The last step needs ``pip`` and ``hatchling``.
"""

# %%
# A series that mirrors about its centre is a sum of cosines. Our structure is the Hankel matrix of such a series,
# built from its second half. A structure is a forward map and its adjoint, and a hook gives it a name.

import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import lrframe as lr

temporary = tempfile.TemporaryDirectory()
project = Path(temporary.name) / "lrframe-even"
project.mkdir()
module = project / "lrframe_even.py"
module.write_text("""
import numpy as np
import lrframe as lr

class EvenHankel(lr.Structure):
    def __init__(self, size):
        super().__init__(dims=(size,), dimsd=(size, size))
        self.cells = abs(np.add.outer(np.arange(size), np.arange(size)) - size + 1).ravel()

    def _matvec(self, a):
        return a[self.cells]

    def _rmatvec(self, matrix):
        return np.bincount(self.cells, matrix) / np.bincount(self.cells)

@lr.hookimpl
def lrframe_structures():
    return {"even_hankel": EvenHankel}
""")

# %%
# ``lr.register`` makes the name known to this process. The code above has a common mistake, which the check finds.

lr.register(runpy.run_path(str(module))["lrframe_structures"], "draft")
try:
    lr.testing.check_structure("even_hankel", size=9)
except AssertionError as error:
    print(error)

# %%
# The adjoint sums the copies of each cell, and we averaged them. Registering the mended code replaces the draft.

module.write_text(module.read_text().replace(" / np.bincount(self.cells)", ""))
lr.register(runpy.run_path(str(module))["lrframe_structures"], "draft")
lr.testing.check_structure("even_hankel", size=9)

# %%
# That is all the engine needs. With complete data it proves that its answer is the best of rank 4, and it also
# fills a gap.

t = np.arange(60)
signal = np.cos(0.3 * t) + 0.6 * np.cos(0.8 * t)
data = signal + 0.1 * np.random.default_rng(0).standard_normal(t.size)
gappy = np.where(abs(t - 35) < 8, np.nan, data)
whole, filled = (lr.solve("even_hankel", "identity", "fixed_rank", y, rank=4) for y in (data, gappy))
print(f"complete data: certified {whole.certified.item()}")
print(f"with a gap: largest error {abs(filled.generator - signal).max().item():.2f}")
lr.unregister("draft")

figure, axes = plt.subplots(figsize=(9, 3.5), layout="constrained")
axes.plot(t, gappy, "o", color="black", markersize=3, label="data")
axes.plot(t, signal, color="0.8", linewidth=4, zorder=0, label="true signal")
axes.plot(t, filled.generator, label="fit")
axes.set(title="A gap filled with the new structure", xlabel="t", ylabel="value")
figure.legend(loc="outside lower center", ncols=3, frameon=False)
plt.show()

# %%
# One more file makes it a package. The entry point in the group ``lrframe`` names the module with the hooks.

(project / "pyproject.toml").write_text("""
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"

[project]
name = "lrframe-even"
version = "1.0"
dependencies = ["lrframe"]

[project.entry-points.lrframe]
even = "lrframe_even"

[tool.hatch.build.targets.wheel]
only-include = ["lrframe_even.py"]
""")

# %%
# You would now run ``python -m pip install .`` in the folder. Here we install into the temporary folder, to leave
# your environment as it is. A new Python finds the name with no import, and its results say where it came from.

site = Path(temporary.name) / "site"
offline = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
subprocess.run([sys.executable, "-m", "pip", "install", *offline, "--target", site, project], check=True)

script = """
import numpy as np, lrframe as lr
result = lr.solve("even_hankel", "identity", "fixed_rank", np.cos(np.arange(9)), rank=2)
print(result.structure, "from", result.structure_provider, result.structure_version)
"""
environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(site), *sys.path])}
print(subprocess.check_output([sys.executable, "-c", script], env=environment, text=True))
temporary.cleanup()

# %%
# ``plugins/lrframe-example`` adds a measurement, a penalty and tests, and :doc:`/plugins` explains them.
