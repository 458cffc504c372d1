"""Descend from given modes to the nearest minimum of the misfit, by variable projection."""
