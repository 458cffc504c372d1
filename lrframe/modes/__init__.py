"""What `fit` adds to the engine, on plain arrays: `plan`, then `screening`, `strategies` and `report`."""
