"""Our solvers beside Orekit's: the same triplets, one core, accuracy next to time.

Give a CSV of triplets and its truth to use those in place of the simulated ones.
"""

import importlib.util
import itertools
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import GAUSS, timed, usual

import simharness
from simharness.arrays import lengths
from simharness.campaigns.spec.job import load
from simharness.measurements.observations import Observations
from simharness.sim.sensor import simulate
from simharness.solvers.registry import find_solver
from simharness.truth.draws import Trials

#: The least and greatest spacing of each regime's triplets, in seconds.
SPACINGS = {"leo": (10, 290), "meo": (60, 5000), "geo": (200, 11000)}
SPACINGS |= {"gto": (60, 5500), "molniya": (60, 5500)}
EACH, WHOLE_TRIALS = 400, 2_000_000
SOLVERS = ("gauss-series", "gauss", "gooding", "auto")


def triplets(regime):
    """Two-body, with no noise, light time or mask, so that the simplest solver can be exact."""
    plan = {"spacing_s": {"log_uniform": list(SPACINGS[regime])}, "angles": "radec", "count": 3}
    plan |= {"noise_arcsec": 0, "light_time": False, "min_elevation_deg": -90}
    campaign = {"seed": 7, "orbit": regime, "site": {"lat_deg": 32, "lon_deg": -109}}
    trials = Trials(
        load(campaign | {"observations": plan}, solvers=False).settings, np.arange(EACH)
    )
    sky = simulate(trials)
    return sky.observations(trials.shape).select(slice(None)), sky.states[
        0, :, sky.scene.middles[0]
    ]


def simulated():
    seen, truths = zip(*map(triplets, SPACINGS), strict=True)
    names = ("t_s", "direction", "site_km", "site_km_s", "sigma_rad")
    arrays = (np.concatenate([getattr(obs, name) for obs in seen]) for name in names)
    return Observations(*arrays, np.zeros(3, int)), np.concatenate(truths)


def from_files(sightings, truth):
    obs = simharness.read_observations(sightings, light_time=False, sigma_arcsec=0)
    states = np.loadtxt(truth, delimiter=",", skiprows=1, usecols=range(1, 7))
    return obs.stacked(np.arange(obs.count).reshape(-1, 3)), states


def orekit(method, obs):
    """States, and microseconds a triplet."""
    package = importlib.util.find_spec("orekit_jpype")
    if not package or not shutil.which("java"):
        sys.exit('this needs a JDK, 17 or later, and pip install ".[bench]"')
    jars, peer = Path(package.origin).with_name("jars") / "*", Path(__file__).with_name("Peer.java")
    rows = np.hstack([x.reshape(obs.trials, -1) for x in (obs.t_s, obs.direction, obs.site_km)])
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "in"), Path(folder, "out")
        np.savetxt(given, rows)
        printed = subprocess.check_output(["java", "-cp", jars, peer, method, given, found])
        return np.loadtxt(found), float(printed)


def whole_trial_us(orbit, spacing_s):
    plan = GAUSS["observations"] | {"spacing_s": spacing_s}
    settings = GAUSS | {"orbit": orbit, "observations": plan, "trials": WHOLE_TRIALS}
    with tempfile.TemporaryDirectory() as out:
        folders = (Path(out, str(k)) for k in itertools.count())
        seconds = usual(lambda: simharness.run(settings, next(folders), workers=1, plots=False))
    return 1e6 * seconds / WHOLE_TRIALS


def accuracy(states, candidates, silent, truth):
    off = lengths(states - truth)
    among = (lengths(candidates - truth[:, None]) < 1e-3).any(axis=1)
    wrong = silent & (off > 0.1 * lengths(truth))
    return " | ".join(f"{100 * x.mean():.2f} %" for x in (off < 1e-3, among, wrong))


def main():
    obs, truth = from_files(*sys.argv[1:]) if sys.argv[1:] else simulated()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print(f"{obs.trials} noise-free triplets\n")
    print("| Solver | µs | Times faster | Right to 1 m | Among candidates | Silently 10 % off |")
    print("|---" * 6 + "|")
    peer = {}
    for method, label in (("gauss", "Orekit Gauss"), ("gooding", "Orekit Gauss plus Gooding")):
        states, peer[method] = orekit(method, obs)
        print(
            f"| {label} | {peer[method]:.1f} | | {accuracy(states, states[:, None], True, truth)} |"
        )
    many = obs.select(np.arange(20_000) % obs.trials)  # about one chunk of a campaign
    for name in SOLVERS:
        solver = find_solver(name)
        found, batch = solver(obs), timed(lambda solver=solver: solver(many))
        against = peer["gauss" if name == "gauss-series" else "gooding"]
        right = accuracy(found.state, found.candidates, found.status == simharness.Status.OK, truth)
        ratio = batch.times_faster_than(against * many.trials / 1e6)
        print(f"| `{name}` | {1e6 * batch.median / many.trials:.2f} | {ratio} | {right} |")
    for label, orbit, spacing_s in (
        ("one orbit", GAUSS["orbit"], 600),
        ("MEO population", "meo", 600),
        ("LEO population", "leo", 60),
    ):
        us = whole_trial_us(orbit, spacing_s)
        ratio = peer["gooding"] / us
        print(f"| Whole `gauss` trial, {label} | {us:.2f} | {ratio:.1f} | | | |")


if __name__ == "__main__":
    main()
