"""Observations in, estimates out: one method a file."""
