"""Element sets for tests, written by the sgp4 package."""

import itertools

import numpy as np
import pandas as pd
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle

import simharness

MU = 398600.8


def tle(number, day, a_km, i_deg, raan_deg, anomaly_deg, e=2e-4, argp_deg=0.0, bstar=0.0):
    """Its two lines. ``day`` counts from 1 March 2024."""
    record, rate = Satrec(), 60 * np.sqrt(MU / a_km**3)
    argp, i, anomaly, raan = np.radians(np.mod([argp_deg, i_deg, anomaly_deg, raan_deg], 360))
    record.sgp4init(WGS72, "i", number, 27089 + day, bstar, 0, 0, e, argp, i, anomaly, rate, raan)
    return "\n".join(export_tle(record)) + "\n"


def history(number, count, burns, seed=0, a_km=7150.0):
    """Two sets a day, with a catalogue's noise. Each burn is a day and an along-track Δv in m/s."""
    rng, sets, angles, last = np.random.default_rng(seed), [], np.array([40.0, 90.0, 0.0]), 0.0
    now = Satrec.twoline2rv(*tle(number, 0, a_km, 98, 0, 0, 1e-3).splitlines())
    for day in np.arange(count) / 2 + rng.uniform(0, 0.2, count):
        for start, end in itertools.pairwise(np.unique([last, day, *np.clip([*burns], last, day)])):
            a = (
                a_km * (1 + sum(2 * dv / 7466 for at, dv in burns.items() if at <= start))
                - 3e-4 * start
            )
            mean_motion = np.sqrt(MU / a**3) * 60 + now.mdot - now.no_kozai
            angles += np.degrees([now.nodedot, now.argpdot, mean_motion]) * 1440 * (end - start)
        off, last = rng.normal(size=3), day
        raan, argp, anomaly = angles
        sets.append(
            tle(
                number,
                day,
                a + 3e-4 * off[0],
                98 + 1e-4 * off[1],
                raan,
                anomaly + 1e-3 * off[2],
                1e-3,
                argp,
            )
        )
    return sets


#: Three satellites that PSUDO sees all night.
GEO_SETS = {70001 + k: tle(70001 + k, 0, 42165, 2 + k, 60, 355 - 10 * k) for k in range(3)}


def night_of(number, hours=(22, 2), elements=None, **more):
    plan = {
        "nights": 1,
        "night_hours": list(hours),
        "count": 4,
        "angles": "radec",
        "noise_arcsec": 2,
    }
    campaign = {
        "orbit": {"tle": (elements or GEO_SETS[number]).splitlines()},
        "epoch": "2024-03-04T00:00:00Z",
    }
    table = simharness.simulate(campaign | {"observations": plan, **more}).to_dataframe()
    return table.assign(satellite=number, track=f"{number}-" + table.track)


def sky(sets, nights, burns=None, hours=(21, 0, 3)):
    """Untagged tracks under real forces, named like 70001-2, of satellites that start on TLEs."""
    plan = {"nights": nights, "night_hours": list(hours), "count": 4, "spacing_s": 60}
    tables = []
    for seed, (name, lines) in enumerate(sets.items()):
        campaign = {
            "orbit": {"tle": lines.splitlines()}, "epoch": "2024-03-01T19:00:00Z", "seed": seed,
            "dynamics": {"model": "precise"}, "observations": plan | {"angles": "radec"},
            "maneuvers": (burns or {}).get(name, []),
        }  # fmt: skip
        table = simharness.simulate(campaign).to_dataframe()
        tables.append(table.assign(track=f"{name}-" + table.track))
    return pd.concat(tables, ignore_index=True)
