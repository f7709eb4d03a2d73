"""Files of sightings. Each reader gives ``Records``."""
