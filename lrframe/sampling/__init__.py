"""Where the samples lie: on a grid, at uneven points, or behind a measurement."""
