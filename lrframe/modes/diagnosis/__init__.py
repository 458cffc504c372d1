"""Signs that a fit may mislead, although it is the best."""
