# The error in both burns of a Hohmann transfer from 7,000 km to GEO radius.
name: hohmann
trials: 300
orbit: {a_km: 7000, e: 0, i_deg: 28.5, raan_deg: 40, nu_deg: 20}
maneuvers:
  - {at_s: 1500, dv_rtn_m_s: [0, 2336.796, 0]}
  - {at_s: 20678.154, dv_rtn_m_s: [0, 1433.931, 0]}
observations:
  tracks_at_s: [-1000, 5000, 32000]
  count: 5
  spacing_s: 500
  min_elevation_deg: -90  # no one site sees all three orbits, so look through the Earth
solvers: [gauss, intersection, joint]
sweep:
  observations.spacing_s: {from: 125, to: 1000, steps: 4, scale: log}
  observations.noise_arcsec: [0, 0.01, 0.1, 1]
