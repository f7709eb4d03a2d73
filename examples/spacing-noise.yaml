# Position, velocity and Δv error over the spacing of three sightings and their noise.
name: spacing-noise
seed: 1
trials: 2000
epoch: 2025-03-01T03:00:00Z
orbit: {a_km: 26560, e: 0.01, i_deg: 55, raan_deg: 40, argp_deg: 0, nu_deg: 35}
maneuvers:
  - {at_s: 1800, dv_rtn_m_s: [0, 3.5, 0]}
site: psudo
observations:
  tracks_at_s: [0, 3600]
  count: 3
  spacing_s: 600
  noise_arcsec: 1
  min_elevation_deg: 10
solvers: [gauss, gibbs, herrick-gibbs, intersection]
sweep:
  observations.spacing_s: {from: 5, to: 900, steps: 12, scale: log}
  observations.noise_arcsec: [0, 0.1, 1, 10]
plan: {metric: position_error_km, statistic: median, max: 10}
