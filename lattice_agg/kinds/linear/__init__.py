"""What the matrix, age and delay kinds share."""
