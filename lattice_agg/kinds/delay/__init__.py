"""Linear delay equations."""
