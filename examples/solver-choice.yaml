# Every angles-only solver, in each regime, on short and long arcs of seven sightings.
name: solver-choice
trials: 500
orbit: leo
observations:
  count: 7
  noise_arcsec: 1
  min_elevation_deg: -90  # the longer LEO arcs would not fit in one pass
solvers: [gauss-series, laplace, gauss, double-r, gooding, batch, auto]
sweep:
  observations.spacing_periods: [0.002, 0.005, 0.02, 0.05]  # arcs of 1.2 % to 30 % of a period
  orbit: [leo, meo, geo, gto, molniya]
