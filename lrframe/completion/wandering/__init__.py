"""Choose the terms of a record's Gaussian process, and read its components and its future off them."""
