# What does each real effect cost a fit that ignores it? One night of a GEO satellite, fitted with
# perfect knowledge of everything else. The error budget in the report ranks the effects.
name: real-effects
trials: 100
orbit: {geo_lon_deg: -105, i_deg: 0.05}
dynamics: {model: precise, acceleration_noise_m_s2: 1.0e-8}
observations:
  nights: 1
  count: 25
  spacing_s: 1200
  noise_arcsec: 0.5
  night_bias_arcsec: 1
  clock_offset_s: 0.05
  aberration: 1
  refraction: 1
solvers:
  - {name: batch, label: precise, dynamics: precise, reject_outliers: false}
  - {name: batch, label: full, dynamics: full, reject_outliers: false}
  - {name: batch, label: J2, dynamics: j2, reject_outliers: false}
