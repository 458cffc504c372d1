"""The modes in one band of frequencies, whatever lies outside it."""
