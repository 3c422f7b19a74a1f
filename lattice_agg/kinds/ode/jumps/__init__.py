"""An aggregated run that keeps its branch of fast equilibria, and jumps where that ends."""
