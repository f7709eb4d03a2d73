"""Statistics of stored trials, and what follows from them."""
