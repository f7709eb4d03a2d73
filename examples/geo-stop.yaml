# A GEO satellite stops its drift: the published case of the joint method, in simulation.
# After Stepanyants, Tuchin, Kamensky and Khutorovsky. Their measurements are not public.
name: geo-stop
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
  - {name: joint, label: min-rms, dynamics: full}
  - {name: joint, label: min-dv, dynamics: full, criterion: min-dv}
  - {name: joint, label: min-radial, dynamics: full, criterion: min-radial}
  - {name: closest-approach, dynamics: full}
error_budget: false
expect:
  - {solver: min-rms, metric: dv_size_error_m_s, statistic: rms, max: 0.07}  # 2 %
