# Gibbs against Herrick-Gibbs: the angle between positions at which the better one changes.
name: gibbs-crossover
trials: 1000
orbit: leo
observations:
  range_noise_km: 0.001  # with ranges, both get the same measured positions
  light_time: false
  min_elevation_deg: -90  # a wide LEO triplet would not fit in one pass
solvers: [gibbs, herrick-gibbs]
error_budget: false
sweep:
  # 0.36 to 36 deg, as these orbits are nearly circular
  observations.spacing_periods: {from: 0.001, to: 0.1, steps: 25, scale: log}
  observations.noise_arcsec: [0.1, 1, 10, 100]
  orbit: [leo, meo, geo]
