"""The published tables and figures, as recipes."""
