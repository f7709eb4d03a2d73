"""The estimator, registered as arc solvers."""
