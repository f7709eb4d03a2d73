# Can one telescope find a GEO satellite's station-keeping burns, with no hint of when or how many?
# The truth has forces that no fit knows, and the telescope has a new bias each night.
name: geo-station-keeping
trials: 60
orbit: {geo_lon_deg: -105, i_deg: 0.05, e: 0.0002}
dynamics: {model: precise, acceleration_noise_m_s2: 5.0e-9}
maneuvers:
  - {at_s: {uniform: [300000, 360000]}, dv_rtn_m_s: [0, 0.08, 0]}  # east-west
  - {at_s: {uniform: [640000, 700000]}, dv_rtn_m_s: [0, 0, 1.5]}  # north-south
observations:
  nights: 12
  night_hours: [21, 0, 3]
  count: 5
  spacing_s: 60
  noise_arcsec: 1
  night_bias_arcsec: 1
solvers: [reconstruct]
plan: {metric: recall, min: 0.9}
