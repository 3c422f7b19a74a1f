"""The optional C++ kernel. Its sources are in the top-level folder `native`."""
