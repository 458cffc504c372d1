"""Structured low-rank approximation: find damped oscillations, fill gaps, remove noise, decompose, forecast."""

from lrframe import measurements, penalties, structures, testing
from lrframe.errors import BatchWarning, ConvergenceWarning, ExtrapolationWarning, FitWarning
from lrframe.hookspecs import hookimpl
from lrframe.protocols import Estimator, Penalty, Structure
from lrframe.registry import plugins, register, unregister
from lrframe.tasks import accessor as _accessor  # noqa: F401  (registers .lr)
from lrframe.tasks.completing.denoise import denoise
from lrframe.tasks.completing.fill import fill
from lrframe.tasks.components.decompose import decompose
from lrframe.tasks.components.forecast import forecast
from lrframe.tasks.components.ssa import ssa
from lrframe.tasks.files import load, save
from lrframe.tasks.fitting.fit import fit
from lrframe.tasks.plot import plot
from lrframe.tasks.predict import predict
from lrframe.tasks.solving.approximate import approximate
from lrframe.tasks.solving.solve import solve
from lrframe.tasks.summary import summary
from lrframe.versions import __version__

__all__ = [
    "BatchWarning",
    "ConvergenceWarning",
    "Estimator",
    "ExtrapolationWarning",
    "FitWarning",
    "Penalty",
    "Structure",
    "__version__",
    "approximate",
    "decompose",
    "denoise",
    "fill",
    "fit",
    "forecast",
    "hookimpl",
    "load",
    "measurements",
    "penalties",
    "plot",
    "plugins",
    "predict",
    "register",
    "save",
    "solve",
    "ssa",
    "structures",
    "summary",
    "testing",
    "unregister",
]
