"""Short runs of lrframe's iteration, for a start or a proof, and the report on a refined fit."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

import lrframe as lr
from lrframe.penalties import FixedRank
from lrframe_structures.checks import Array


def run(structure: lr.Structure, measurement: Any, rank: int, data: Array, **controls: Any) -> xr.Dataset:
    """Iterate without warning: the caller refines the result, or reads whether it is certified."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lr.ConvergenceWarning)
        warnings.simplefilter("ignore", lr.FitWarning)
        return lr.solve(structure, measurement, FixedRank(rank), data, method="fixed_point", **controls)


def doubt(proof: xr.Dataset, fitted: Array) -> str:
    """Say why ``proof`` does not show ``fitted`` to be the global optimum, or return '' if it does."""
    if not proof["certified"] or np.linalg.norm(proof["fitted"].values - fitted) > 1e-6 * np.linalg.norm(fitted):
        return "a better fit is not ruled out: the misfit is too large beside the weakest part of the model"
    return ""


def report(result: xr.Dataset, converged: bool, reason: str) -> xr.Dataset:
    """Add the verdict to a task's result, and warn the task's caller if the refinement did not converge."""
    if not converged:
        reason = "the refinement did not converge"
        warnings.warn(
            "The refinement did not converge, so the result may be far from the best fit. The data may not support "
            "a model of this size: try a smaller one.",
            lr.ConvergenceWarning,
            stacklevel=3,
        )
    return result.assign(converged=converged, certified=not reason).assign_attrs(reason=reason)
