"""The campaign spec, its runner, scoring, bounds, store and statistics."""
