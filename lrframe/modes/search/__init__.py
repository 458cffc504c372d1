"""Find the best modes at a given rank: starts, and moves between local minima."""
