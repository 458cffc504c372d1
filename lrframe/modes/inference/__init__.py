"""What the data say of the modes: how many there are, how well they are known, and what may mislead."""
