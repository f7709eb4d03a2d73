"""From all the tracks of a satellite to its orbits and burns."""
