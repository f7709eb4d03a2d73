"""Time, frames, two-body motion, forces and propagation, in km, s, rad and GCRF."""
