"""Least squares on thousands of short arcs at once, with white noise. It holds no orbit method."""
