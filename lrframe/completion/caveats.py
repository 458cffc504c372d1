"""Where the estimated error of a fill may mislead."""

UNTRIED = "The gaps reach further from the data than any trial could, so fill_error is a guess: see max_gap=."
FEW = "A few long gaps or rare events make up the error, which may be far from fill_error: see return_std=."
UNSEEN = "The gaps recur, and hide a phase of their cycle that no trial could check: fill_error is a guess."
OUTSIDE = "Some observed values lie outside the bounds, and are kept: mask them, or widen bounds=."
