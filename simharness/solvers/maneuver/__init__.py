"""From the sightings on both sides of a known gap to the burn inside it."""
