"""Start-up times, two workers against one, and the cost of J2 and of single trials."""

import json
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
from timing import GAUSS, campaign, command, usual

import simharness

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from references import integrate

DEMO = Path(__file__).parents[1] / "examples" / "spacing-noise.yaml"
LONG_RUN = 40_000_000


def start_up(folder):
    cache = {"NUMBA_CACHE_DIR": str(folder / "cache")}
    demo, file = ("run", DEMO, "--out", folder / "demo", "--overwrite"), folder / "few.csv"
    yield "The first demo, which compiles", f"{command(*demo, **cache)[0]:.0f} s"
    yield "The demo", f"{median(command(*demo, **cache)[0] for _ in range(3)):.1f} s"
    yield "`--help`", f"{median(command('--help')[0] for _ in range(5)):.2f} s"
    command("simulate", DEMO, "--out", file)
    yield "`solve` on a small file", f"{median(command('solve', file)[0] for _ in range(4)):.1f} s"


def workers():
    one, two = (
        campaign(GAUSS | {"trials": LONG_RUN}, "--workers", k, "--no-plots")[0] for k in (1, 2)
    )
    yield (
        f"{LONG_RUN:,} trials on one worker and on two",
        f"{one:.0f} s and {two:.0f} s: {one / two:.2f} times",
    )


def j2():
    state, day = np.array([6878.0, 0, 0, 0, 4.73, 5.97]), 86400.0
    ours = usual(lambda: simharness.propagate(state, day, dynamics="j2", step_s=day))
    scipy = usual(lambda: integrate(state, day, j2=True))
    off = (
        simharness.propagate(state, day, dynamics="j2").final.r_km
        - integrate(state, day, j2=True)[:3]
    )
    yield (
        "`j2` over a LEO day, and scipy's DOP853",
        f"{1e3 * ours:.1f} ms and {1e3 * scipy:.0f} ms: {scipy / ours:.0f} times, "
        f"{1e6 * np.linalg.norm(off):.2g} mm apart",
    )


def blind(folder):
    for trials in (1, 12):  # the first compiles
        out = folder / f"blind-{trials}"
        found = simharness.run("geo-station-keeping", out, trials=trials, workers=1, plots=False)
    seconds = json.loads(found.summary.attrs["cost_us"])["reconstruct"] / 1e6
    yield "A trial of `geo-station-keeping`", f"{seconds:.2f} s"


def joint(folder):
    settings = GAUSS | {"trials": 10_000, "solvers": ["gauss", "joint"]}
    settings["maneuvers"] = [{"at_s": 3600, "dv_rtn_m_s": [5, 30, 10]}]
    settings["observations"] = {
        "tracks_at_s": [0, 7200],
        "count": 5,
        "spacing_s": 600,
        "noise_arcsec": 0.1,
    }
    summary = simharness.run(settings, folder / "joint", workers=1, plots=False).summary
    yield (
        "`joint` on two tracks of five sightings",
        f"{json.loads(summary.attrs['cost_us'])['joint']:.0f} µs",
    )


if __name__ == "__main__":
    print("| What | Measured |\n|---|---|")
    with tempfile.TemporaryDirectory() as name:
        for rows in (start_up(Path(name)), workers(), j2(), joint(Path(name)), blind(Path(name))):
            for what, measured in rows:
                print(f"| {what} | {measured} |", flush=True)
