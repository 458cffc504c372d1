"""One Gaussian model of the noise in a record, for `fit`, `fill` and `denoise`."""
