"""Time scales, Earth orientation, reference frames and sites on the ground."""
