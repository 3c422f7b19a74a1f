"""What maps and ODEs share: conserved totals, and the fast equilibrium."""
