# Where does each classical solver work? Three sightings of a GPS-like orbit, before and after a burn.
# Gauss uses angles alone, and needs a long arc. Gibbs and Herrick-Gibbs also get ranges:
# Herrick-Gibbs is a series that suits short arcs, and Gibbs is geometry that suits long ones.
# It sees through the Earth. The example "classical" is one that a telescope could take.
name: spacing-noise
seed: 1
trials: 500
epoch: 2025-03-01T03:00:00Z
orbit: {a_km: 26560, e: 0.01, i_deg: 55, raan_deg: 40, argp_deg: 0, nu_deg: 35}
maneuvers:
  - {at_s: 6000, dv_rtn_m_s: [60, 60, 60]}
site: psudo
observations:
  tracks_at_s: [0, 12000]
  count: 3
  spacing_s: 600
  noise_arcsec: 1
  range_noise_km: 0.01
  min_elevation_deg: -90  # the longest arcs would not fit in one pass
solvers: [gauss, gibbs, herrick-gibbs, {name: intersection, orbits: herrick-gibbs}]
error_budget: false
sweep:
  observations.spacing_s: [30, 60, 120, 250, 500, 1000, 2000, 4000]
  observations.noise_arcsec: [0.1, 1, 10]
plan: {metric: velocity_error_m_s, statistic: median, max: 1}
