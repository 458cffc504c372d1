"""The generic engine, on plain arrays. It names no structure, measurement or penalty."""
