"""What an error depends on, where the failures lie, and the worst case."""
