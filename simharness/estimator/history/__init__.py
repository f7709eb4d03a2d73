"""A model of a satellite's mean elements over time, for the same search that sightings feed."""
