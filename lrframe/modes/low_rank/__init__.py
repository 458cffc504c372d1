"""A sum of modes as a Hankel matrix of low rank: the bridge to the engine's solvers and certificate."""
