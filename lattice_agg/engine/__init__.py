"""The compiled step of a model on a space, on CPUs and accelerators."""
