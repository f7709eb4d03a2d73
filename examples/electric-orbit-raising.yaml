# How well is a slow electric climb measured? The thrust lasts for three days, under the tracks.
name: electric-orbit-raising
trials: 8
orbit: {a_km: 20000, e: 0.1, i_deg: 30, raan_deg: 40, nu_deg: {uniform: [0, 360]}}
dynamics: {model: precise, acceleration_noise_m_s2: 5.0e-9}
maneuvers:
  - {at_s: 300000, dv_rtn_m_s: [0, 20, 0], duration_s: 260000}
observations: {passes: 14, count: 5, spacing_s: 60, night_bias_arcsec: 0.3}
solvers: [reconstruct]
sweep:
  maneuvers.0.dv_rtn_m_s.1: [1, 5, 20]
