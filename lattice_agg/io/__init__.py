"""Readers for users' files, and result files."""
