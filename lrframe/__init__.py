"""Structured low-rank approximation: find damped oscillations, fill gaps, remove noise."""

from lrframe.errors import ConvergenceWarning

__all__ = ["ConvergenceWarning"]
