"""Errors, checks and precision rules that every other folder uses."""
