"""Figures of orbits, sightings and burns."""
