# Δv error and the chance of detection, over the size of a GEO burn and the noise.
name: burn-detection
trials: 30
orbit: geo
maneuvers:
  - {at_s: {uniform: [110000, 160000]}, dv_rtn_m_s: [0, 0.1, 0]}
observations:
  tracks_at_s: [0, 90000, 176000, 255000]
  count: 5
  spacing_s: 3600
solvers: [auto, closest-approach, joint]
detection: true
sweep:
  maneuvers.0.dv_rtn_m_s.1: {from: 0.001, to: 10, steps: 9, scale: log}
  observations.noise_arcsec: [0.1, 0.3, 1, 3, 10]
