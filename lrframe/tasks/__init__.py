"""The public tasks, which join the labelled layer to the engine and the exponentials."""
