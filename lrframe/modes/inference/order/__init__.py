"""The choice of the rank."""
