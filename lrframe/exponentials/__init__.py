"""Sums of exponentials on plain arrays: starts, refinement, search, uncertainty and evaluation."""
