"""The kinds of model that a fit can be made of: free modes, harmonic series, and the modes of a band."""
