"""A whole record on a line as one Gaussian process: a trend, cycles that wander, a short memory and white noise."""
