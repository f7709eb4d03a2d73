# The space station, from a TLE, on its sunlit passes over PSUDO.
name: tle-passes
trials: 200
orbit:
  tle:
    - "1 25544U 98067A   08264.51782528 -.00002182  00000-0 -11606-4 0  2927"
    - "2 25544  51.6416 247.4627 0006703 130.5360 325.0288 15.72125391563537"
observations:
  passes: 3
  optical: true
  min_pass_s: 120
  search_days: 30
  count: 7
  spacing_s: 20
  noise_arcsec: 2
solvers:
  - gauss
  - batch
  - {name: batch, label: batch with J2, dynamics: j2}
sweep:
  observations.noise_arcsec: {from: 0.01, to: 100, steps: 9, scale: log}
