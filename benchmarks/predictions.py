"""Whether ``predict``'s radius holds the truth, on arcs that were made without simharness.

Give the folder of arcs. Each quiet one is fitted without its last two nights, and the true position
at each later track is set against the pointing.
"""

import json
import sys
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

import simharness
from simharness import toolkit
from simharness.arrays import lengths
from simharness.astro.constants import ARCSEC
from simharness.astro.earth.sites import directions

SITE_COLUMNS = ["site_lat_deg", "site_lon_deg", "site_alt_m"]


def misses(path, tracks):
    """For each later track, the miss and the radius in arcsec."""
    table = pd.read_csv(path)
    local = pd.to_datetime(table.time) + pd.to_timedelta(table.site_lon_deg / 15 - 12, "h")
    late = local.dt.date.isin(sorted(set(local.dt.date))[-2:])
    fitted = simharness.fit(table[~late])
    for track in (x for x in tracks if x["track"] in set(table.track[late])):
        site = table[table.track == track["track"]][SITE_COLUMNS].iloc[0].tolist()
        when = {"start": track["epoch"], "hours": 0, "min_elevation_deg": -90}
        (found,) = simharness.predict(fitted, site, **when).pointings
        row = {"time": [track["epoch"]], "ra_deg": found["ra_deg"], "dec_deg": found["dec_deg"]}
        true = toolkit.measurements(simharness.read_observations(row, site=site), track["state_km"])
        pointed = directions(*np.radians([found["ra_deg"], found["dec_deg"]]))
        yield float(lengths(true.direction - pointed)[0]) / ARCSEC, found["radius_95_arcsec"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", simharness.SimharnessWarning)
    kinds = defaultdict(list)
    for path in sorted(Path(sys.argv[1]).glob("*.csv")):
        truth = json.loads(path.with_suffix(".json").read_text())
        if not truth["burns"]:
            kinds[truth["kind"]] += misses(path, truth["tracks"])
    print("| Arcs | Positions | Inside the radius | Median miss, arcsec | Median radius, arcsec |")
    print("|---" * 5 + "|")
    for kind, rows in (kinds | {"all": sum(kinds.values(), [])}).items():
        miss, radius = np.transpose(rows)
        medians = f"{np.median(miss):.2g} | {np.median(radius):.2g}"
        print(f"| {kind} | {len(rows)} | {100 * np.mean(miss <= radius):.0f} % | {medians} |")
