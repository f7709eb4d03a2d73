"""The Python calls beneath the commands."""
