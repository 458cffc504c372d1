"""The generic fixed-point engine, on plain arrays. It names no structure, measurement or penalty."""
