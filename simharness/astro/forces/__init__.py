"""The accelerations on a satellite."""
