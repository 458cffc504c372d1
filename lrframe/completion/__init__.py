"""Fill gaps and remove noise, on plain arrays."""
