"""`solve` and `approximate`, with the posing of their problems and the labelling of their results."""
