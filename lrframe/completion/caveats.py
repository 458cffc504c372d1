"""Where the estimated error of `fill` or `denoise` may mislead."""

UNTRIED = "The gaps reach further from the data than any trial could, so fill_error is a guess: see max_gap=."
FEW = "A few long gaps or rare events make up the error, which may be far from fill_error: see return_std=."
UNSEEN = "The gaps recur, and hide a phase of their cycle that no trial could check: fill_error is a guess."
OUTSIDE = "Some observed values lie outside the bounds, and are kept: mask them, or widen bounds=."
UNSURE = "The noise is hard to tell from the rough signal, so denoise_error is a guess. Give noise_std if known."
NOTHING = "Only a level or a slope stands out of the noise. A faint cycle is lost too: see lr.fit with frequencies=."
