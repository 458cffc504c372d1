"""The proof that a fit is the global optimum."""
