"""The kinds of candidate that the search tries on an arc of sightings, one to a file."""
