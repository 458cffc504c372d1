"""Where the samples lie: on a grid, at points, or behind a measurement."""
