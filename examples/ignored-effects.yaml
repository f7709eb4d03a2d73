# What it costs to ignore J2, a clock error and refraction, on one LEO pass.
name: ignored-effects
trials: 300
orbit: leo
dynamics: j2
observations:
  count: 9
  spacing_s: 20
  noise_arcsec: 0.1
  clock_offset_s: 0.05
  refraction: 1
solvers:
  - {name: batch, label: two-body fit, reject_outliers: false}
  - {name: batch, label: J2 fit, dynamics: j2, reject_outliers: false}
sweep:
  observations.clock_offset_s: [0, 0.01, 0.1, 1]
  observations.refraction: [0, 0.01, 0.1, 1]  # the share that is left uncorrected
