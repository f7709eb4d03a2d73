# The GEO case again, with forces that the fits lack: the three criteria part.
name: geo-stop-model-error
trials: 8
epoch: 2025-03-01T00:00:00Z
orbit: {a_km: 42078, e: 0.0012, i_deg: 0.5, raan_deg: 70, argp_deg: 200, nu_deg: 114}
dynamics: full
maneuvers:
  - {at_s: 3700000, dv_rtn_m_s: [-0.40, 3.47, -0.42]}
observations:
  nights: 61  # 43 before the burn and 18 after
  count: 5
  spacing_s: 1800
  noise_arcsec: 1
solvers:
  - auto
  - {name: joint, label: min-rms, dynamics: &fitted {model: full, without: [radiation]}}
  - {name: joint, label: min-dv, dynamics: *fitted, criterion: min-dv}
  - {name: joint, label: min-radial, dynamics: *fitted, criterion: min-radial}
  - {name: closest-approach, dynamics: *fitted}
error_budget: false
