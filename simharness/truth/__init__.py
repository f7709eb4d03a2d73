"""Known orbits, populations and impulses."""
