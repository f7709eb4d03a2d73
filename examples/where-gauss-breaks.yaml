# Where does Gauss's method break? Any medium orbit, from any site, with three sightings.
# After the run, diagnose says what the error depends on, and worst finds the largest.
name: where-gauss-breaks
trials: 20000
orbit:
  a_km: {uniform: [20000, 30000]}
  e: {uniform: [0, 0.1]}
  i_deg: {uniform: [0, 180]}
  raan_deg: {uniform: [0, 360]}
  argp_deg: {uniform: [0, 360]}
  nu_deg: {uniform: [0, 360]}
  in_view: true
site: {lat_deg: {uniform: [-60, 60]}, lon_deg: 0}
observations: {spacing_s: 1200, noise_arcsec: 0.1}
solvers: [gauss]
