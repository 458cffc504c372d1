"""Figures of results. Only the modules that draw import matplotlib."""
