"""`fit`, with the reading of its arguments and the labelling of its result."""
