"""The choice of the number of modes, for any kind of model."""
