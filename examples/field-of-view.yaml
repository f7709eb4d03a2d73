# For how long does an orbit from one night keep a GEO satellite in a 20 arcmin field?
# fit uses all three of the night's tracks, and auto only the last.
name: field-of-view
trials: 100
orbit: {geo_lon_deg: -105, i_deg: 2, e: 0.0005}
dynamics: {model: precise, acceleration_noise_m_s2: 5.0e-9}
observations:
  nights: 1
  night_hours: [21, 0, 3]
  count: 7
  spacing_s: 120
  noise_arcsec: 1
solvers: [auto, fit]
error_budget: false
predict:
  after_s: [1800, 3600, 14400, 43200, 86400, 172800, 345600, 691200, 1382400]
  field_of_view_arcmin: 20
