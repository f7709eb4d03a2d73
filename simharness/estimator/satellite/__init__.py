"""One satellite, from its tracks to the plain result."""
