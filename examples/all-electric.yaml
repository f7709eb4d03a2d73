# Can one telescope measure electric station keeping, which fires at both nodes every day?
# Read total_dv_error_m_s: the sightings fix the sum of the burns far better than each one.
name: all-electric
trials: 12
orbit: {geo_lon_deg: -105, i_deg: 0.05, e: 0.0002}
dynamics: {model: precise, acceleration_noise_m_s2: 5.0e-9}
maneuvers:
  - at_s: {uniform: [0, 43082]}
    dv_rtn_m_s: [-0.06, 0.002, 0.07]  # canted thrusters
    duration_s: 3600
    repeat: {count: 22, every_s: 43082, flip_normal: true}
observations:
  nights: 11
  night_hours: [21, 0, 3]
  count: 5
  spacing_s: 30
  night_bias_arcsec: 0.3
  clear_share: 0.8
solvers: [reconstruct]
sweep:
  observations.noise_arcsec: [0.5, 2]
