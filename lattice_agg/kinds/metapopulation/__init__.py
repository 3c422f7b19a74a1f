"""A local model in every cell of a space."""
