"""Fits as the variables of a result, and the model and the spectrum that those give."""
