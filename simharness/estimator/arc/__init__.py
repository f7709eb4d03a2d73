"""The linear Gaussian model of one arc of sightings, and its nonlinear fit."""
