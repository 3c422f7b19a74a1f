"""Outcome criteria, the search for k~, the ramp and intervals."""
