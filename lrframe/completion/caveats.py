"""Where a result of `fill`, `denoise`, `decompose` or `forecast` may mislead."""

UNTRIED = "The gaps reach further from the data than any trial could, so fill_error is a guess: see max_gap=."
FEW = "A few long gaps or rare events make up the error, which may be far from fill_error: see return_std=."
UNSEEN = "The gaps recur, and hide a phase of their cycle that no trial could check: fill_error is a guess."
OUTSIDE = "Some observed values lie outside the bounds, and are kept: mask them, or widen bounds=."
UNSURE = "The noise is hard to tell from the rough signal, so denoise_error is a guess. Give noise_std if known."
NOTHING = "Only a level or a slope stands out of the noise. A faint cycle is lost too: see lr.fit with frequencies=."
CROWDED = "The record has more lines than the model has room for, so the weakest count as anomaly or noise: see lr.fit."
MORE_CYCLES = "The anomaly holds {} further cycles: raise max_cycles."
OUTLIERS = "Some samples lie far outside the noise, and may bend the components and their errors: mask them."
FAR = "The horizon is longer than the record, so no sample has tested the band that far: shorten it."
SURPRISE = (
    "The last samples are far from what was expected, and may be outliers or a step: if they are faults, mask them."
)
FILLED = "Gaps were filled first, in {:,} of {:,} cells, and count as data: lr.decompose allows for their errors."
UNWEIGHTED = "The weights do not count in the decomposition: lr.decompose uses them."
