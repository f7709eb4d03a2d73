# Can three satellites that share a slot be told apart, when no track says which it is?
# Read link_precision and link_recall. One of the three burns on the fourth day.
name: geo-cluster
trials: 4
orbit: {geo_lon_deg: -105, i_deg: 0.05, e: 0.0002}
neighbours:
  - {orbit: {geo_lon_deg: -105.03, i_deg: 0.05, e: 0.0002}}  # on the same orbit, a little behind
  - {orbit: {geo_lon_deg: -104.96, i_deg: 0.08, e: 0.0001}}
dynamics: {model: precise, acceleration_noise_m_s2: 5.0e-9}
maneuvers:
  - {at_s: {uniform: [260000, 320000]}, dv_rtn_m_s: [0, 0.08, 0]}
observations:
  nights: 7
  night_hours: [21, 0, 3]
  count: 5
  spacing_s: 30
  night_bias_arcsec: 0.3
  tagged: false
solvers: [link]
sweep:
  neighbours.0.orbit.geo_lon_deg: [-105.001, -105.03]  # 0.7 km and 22 km apart
  observations.noise_arcsec: [0.5, 2]
