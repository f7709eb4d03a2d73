# Does a plain extended Kalman filter do as well as fit, once a force is left unmodelled?
# The filter is the plug-in in ekf.py, which lies beside this file.
trials: 60
orbit: {geo_lon_deg: -105, i_deg: 2}
dynamics: {model: j2, acceleration_time_s: 21600}
observations: {nights: 4, night_hours: [21, 0, 3], count: 7, spacing_s: 600, noise_arcsec: 1}
solvers:
  - {name: "ekf.py:ekf", dynamics: j2}
  - {name: fit, dynamics: j2}
sweep:
  dynamics.acceleration_noise_m_s2: [0, 1.0e-7, 1.0e-6]
predict: {after_s: [86400]}
error_budget: false
