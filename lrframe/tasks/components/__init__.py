"""`decompose`, `forecast` and `ssa`, with the reading of their arguments and the labelling of their results."""
