"""Solve-for parameters, least squares, noise and outliers. It holds no orbit method."""
