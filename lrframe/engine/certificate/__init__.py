"""What can be said of a fit: that it is the global optimum, that it is unproved, or that it is doubtful."""
