"""The steps of `lr.fit` between the labelled input and the labelled result."""
