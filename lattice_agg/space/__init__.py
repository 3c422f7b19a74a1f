"""Lattices, networks and their dispersal operators."""
