"""Periodic signals: fundamentals with overtones tied to them."""
