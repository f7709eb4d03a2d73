"""Estimates against the truth, and the bounds that no estimate can beat."""
