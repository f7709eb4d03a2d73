"""Burn solvers, and the linking of tracks into the orbits on either side of a burn."""
