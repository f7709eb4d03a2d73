"""Cells, headings, numbers and times, as people write them in tables."""
