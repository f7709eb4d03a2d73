"""What a sensor measures of an orbit: the observations, their model and corrections."""
