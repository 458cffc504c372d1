"""The solver for a given rank: steps along the structured matrices of that rank, from several starts."""
