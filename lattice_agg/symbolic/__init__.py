"""Formulas: from a JAX trace to checked SymPy expressions. Only `result` works without SymPy."""
