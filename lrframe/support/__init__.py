"""Numerical tools and argument checks that every layer may use."""
