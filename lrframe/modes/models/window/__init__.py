"""The DFT bins around a band, as a short record with modes of its own."""
