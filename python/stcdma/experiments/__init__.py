"""Monte Carlo experiments and their figures. Nothing here needs GNU Radio."""
