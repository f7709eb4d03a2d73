# What is the smallest along-track burn in LEO that one telescope can detect in eight passes?
# The drag wanders, and that is what a small burn hides in.
name: leo-detection
trials: 15
orbit: {a_km: 7078, e: 0.001, i_deg: 98, raan_deg: 40}
dynamics: {model: precise, drag_noise: 0.15, acceleration_noise_m_s2: 5.0e-8}
maneuvers:
  - {at_s: {uniform: [90000, 110000]}, dv_rtn_m_s: [0, 0.01, 0]}
observations:
  passes: 8
  count: 9
  spacing_s: 20
solvers: [reconstruct]
sweep:
  maneuvers.0.dv_rtn_m_s.1: [0.003, 0.01, 0.03, 0.1]
  observations.noise_arcsec: [1, 5]
