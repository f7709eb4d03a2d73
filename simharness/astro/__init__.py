"""Time, frames, elements, propagation and measurement geometry: km, s, rad, GCRF."""
