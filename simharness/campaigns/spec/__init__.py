"""Reading and checking a campaign: its settings, its sweep and its solvers."""
