"""Modes that each have a frequency and a damping of their own."""
