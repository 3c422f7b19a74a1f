"""One file per kind of system: from the complete model to the model of its totals."""
