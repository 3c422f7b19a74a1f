"""An ODE whose fast part cycles, averaged over that cycle."""
