"""The bridge to the engine: fits by its iteration, and starts for it."""
