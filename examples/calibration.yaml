# Do the sigmas, the probabilities and the detectable sizes mean what they say?
# Each trial draws its orbit, noise, biases, unknown forces and burn. Read the reliability table.
name: calibration
trials: 12  # in each of 12 cells; --trials 84 gives a thousand in all
orbit: geo
dynamics:
  model: precise
  acceleration_noise_m_s2: {log_uniform: [2.0e-9, 2.0e-8]}
  drag_noise: {uniform: [0.03, 0.2]}
  drag_m2_kg: {log_uniform: [0.005, 0.03]}
  radiation_m2_kg: {log_uniform: [0.01, 0.05]}
maneuvers:  # about half of them come before the first look, and leave the arc quiet
  - at_s: {uniform: [-330000, 330000]}
    dv_rtn_m_s: [{normal: [0, 0.01]}, {log_uniform: [0.001, 10]}, {normal: [0, 0.02]}]
observations: &sparse
  label: one look a night
  nights: 7
  count: 5
  spacing_s: 30
  min_elevation_deg: -90  # every orbit is seen at every look
  noise_arcsec: {log_uniform: [0.3, 3]}
  night_bias_arcsec: {uniform: [0, 1]}
solvers: [reconstruct]
predict: {after_s: [86400]}
error_budget: false
sweep:
  orbit: [leo, meo, geo, molniya]
  observations:
    - *sparse
    - {<<: *sparse, label: three looks a night, nights: 6, night_hours: [21, 0, 3]}
    - {<<: *sparse, label: dense ranging, nights: 5, night_hours: [18, 21, 0, 3, 6],
       range_noise_km: {log_uniform: [0.002, 0.05]}, range_bias_km: {normal: [0, 0.01]}}
