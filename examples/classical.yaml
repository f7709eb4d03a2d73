# The classical solvers, from angles alone, as PSUDO could have taken them in one night.
# Three sightings fix the orbit before a burn, and three more fix it after. The Δv is the
# difference of velocity where those two orbits cross. Gibbs and Herrick-Gibbs need positions, so
# they take their ranges from refined Gauss, and differ from it only in the velocity.
name: classical
trials: 300
epoch: 2025-03-01T03:00:00Z
orbit: {a_km: 26560, e: 0.01, i_deg: 55, raan_deg: 110, nu_deg: 0}
maneuvers:
  - {at_s: 5000, dv_rtn_m_s: [30, 40, 50]}
site: psudo
observations:
  tracks_at_s: [1000, 9000]
  count: 3
  optical: true  # only a sunlit satellite, from a dark site, and 10 deg up or more
solvers:
  - gauss
  - {name: gibbs, ranges: refined}
  - {name: herrick-gibbs, ranges: refined}
  - {name: intersection, label: dv-gauss, orbits: gauss}
  - {name: intersection, label: dv-gibbs, orbits: gibbs}
  - {name: intersection, label: dv-herrick-gibbs, orbits: herrick-gibbs}
sweep:
  observations.spacing_s: [120, 240, 480, 960, 1920, 3600]
  observations.noise_arcsec: [0.1, 0.3, 1, 3]
plan: {metric: dv_error_m_s, statistic: p95, max: 10 %}
