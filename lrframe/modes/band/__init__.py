"""The fit of a band of frequencies: its modes, free of the bias that those outside would cause."""
