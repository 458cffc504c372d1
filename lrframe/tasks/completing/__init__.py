"""`fill` and `denoise`, with the reading of their settings and the form of their results."""
