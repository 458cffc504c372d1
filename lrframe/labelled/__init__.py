"""The layer between labelled data and plain arrays."""
