# Five orbits and four burns from LEO to GEO radius. Also try simulate, then reconstruct.
name: orbit-raising
trials: 40
orbit: {a_km: 7000, e: 0, i_deg: 60, raan_deg: 20, nu_deg: 0}
maneuvers:  # three at perigee, and one at apogee
  - {at_s: 3000.00, dv_rtn_m_s: [0, 1265.838, 0]}
  - {at_s: 14481.54, dv_rtn_m_s: [0, 698.038, 0]}
  - {at_s: 36540.46, dv_rtn_m_s: [0, 372.920, 0]}
  - {at_s: 55718.62, dv_rtn_m_s: [0, 1433.931, 0]}
observations:
  tracks_at_s: [0, 6400, 11000, 21100, 29900, 42300, 50000, 63700, 85700]
  count: 5
  spacing_s: 120
  noise_arcsec: 0.5
  min_elevation_deg: -90  # no one site sees it all, so look through the Earth
solvers: [auto, intersection, closest-approach, joint]
sweep:
  observations.noise_arcsec: [0.01, 0.1, 1, 10]
