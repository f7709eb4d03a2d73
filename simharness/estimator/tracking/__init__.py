"""Sorting the tracks of several objects, with the seeds and the fit of ``association``."""
