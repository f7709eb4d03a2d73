"""First orbits for tracks of which nothing is known, and the joining of their segments."""
