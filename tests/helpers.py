"""What many tests need."""

import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import references as ref

import simharness
from simharness.campaigns.spec.job import load
from simharness.sim.sensor import simulate
from simharness.truth.draws import Trials

ROOT = Path(__file__).parents[1]
MEO = {"a_km": 26560, "e": 0.01, "i_deg": 55, "raan_deg": 40, "nu_deg": 35}
ISS = (
    "1 25544U 98067A   08264.51782528 -.00002182  00000-0 -11606-4 0  2927",
    "2 25544  51.6416 247.4627 0006703 130.5360 325.0288 15.72125391563537",
)
COMMAND = (sys.executable, "-m", "simharness")


def close(found, expected, tolerance):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance, equal_nan=False)


def strict_json(text):
    def refuse(constant):
        raise ValueError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def process(*arguments, **settings):
    line = [*COMMAND, *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=250, **settings)


def run(out, orbit=MEO, plots=False, workers=1, **campaign):
    return simharness.run({"orbit": orbit, **campaign}, out, plots=plots, workers=workers)


def block(count=1, orbit=MEO, **campaign):
    """The simulation of a campaign's first trials, and its observations."""
    trials = Trials(load({"orbit": orbit, **campaign}, solvers=False).settings, np.arange(count))
    sim = simulate(trials)
    return sim, sim.observations(trials.shape)


def sightings(t_s, lines, sites, track=None, sigma_arcsec=0.0, **more):
    """One trial's observations, from plain arrays."""
    t_s, sites = np.asarray(t_s, float)[None], np.asarray(sites, float)[None]
    track = np.zeros(t_s.size, int) if track is None else np.asarray(track)
    return simharness.Observations(
        t_s,
        ref.unit(np.asarray(lines, float))[None],
        sites,
        np.cross([0, 0, ref.SPIN], sites),
        np.full(t_s.shape, sigma_arcsec * ref.ARCSEC),
        track,
        tuple(str(k + 1) for k in range(track.max() + 1)),
        **more,
    )


def quietly(function, *args, **settings):
    """For a call whose warnings are not what is being tested."""
    with warnings.catch_warnings(action="ignore", category=simharness.SimharnessWarning):
        return function(*args, **settings)


FORCES = {"model": "precise", "acceleration_noise_m_s2": 5e-9, "radiation_m2_kg": 0.035}
NIGHTS = {"nights": 8, "night_hours": [21, 0, 3], "count": 5, "spacing_s": 30, "angles": "radec"}


def geo(burns=(), orbit=None, neighbours=(), **observations):
    """One trial of a GEO satellite, under forces that no fit knows."""
    campaign = {"orbit": orbit or {"geo_lon_deg": -100, "i_deg": 0.1}, "dynamics": FORCES}
    campaign |= {"maneuvers": list(burns), "neighbours": list(neighbours)}
    return simharness.simulate(campaign | {"observations": NIGHTS | observations})


def burn(day, dv, **more):
    return {"at_s": 86400 * day, "dv_rtn_m_s": dv, **more}
