"""The system types: what is fast, what is slow, and their checks."""
