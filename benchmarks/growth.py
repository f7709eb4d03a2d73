"""How the time and the memory of ``reconstruct`` and ``link`` grow with their input."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import command

import simharness

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from element_sets import history, tle

FORCES = {"model": "precise", "acceleration_noise_m_s2": 5e-9, "radiation_m2_kg": 0.035}
PLAN = {"night_hours": [21, 0, 3], "count": 5, "spacing_s": 30, "angles": "radec"}


def season(path, nights):
    """East-west and north-south burns in turn, two in every 15 nights."""
    burns = [
        {"at_s": 86400 * (4.6 + 7.5 * k), "dv_rtn_m_s": [0, 0, 1.5] if k % 2 else [0, 0.1, 0]}
        for k in range(2 * nights // 15)
    ]
    campaign = {"orbit": {"geo_lon_deg": -100}, "dynamics": FORCES, "maneuvers": burns}
    simharness.simulate(campaign | {"observations": PLAN | {"nights": nights}}).write(path)
    return "reconstruct", path, "--workers", 1


def survey(path, objects):
    """Along the belt, for four nights, with no tags."""
    first, *others = (
        {"geo_lon_deg": x, "i_deg": 0.02 + k % 5 / 10}
        for k, x in enumerate(np.linspace(-150, -65, objects).tolist())
    )
    campaign = {"orbit": first, "neighbours": [{"orbit": x} for x in others], "dynamics": FORCES}
    plan = PLAN | {"nights": 4, "tagged": False}
    simharness.simulate(campaign | {"observations": plan}).write(path)
    return "link", path


def named(path, entries):
    """A survey of ten objects, against a catalogue of others."""
    rng, catalogue = np.random.default_rng(0), path.with_suffix(".tle")
    sizes = np.where(np.arange(entries) % 20, rng.uniform(6800, 8000, entries), 42165)
    sets = (tle(k + 1, 364, a, *rng.uniform(0, [98, 360, 360])) for k, a in enumerate(sizes))
    catalogue.write_text("".join(sets))
    return *survey(path, 10), "--catalogue", catalogue


def element_sets(path, count, satellites=1):
    """Two sets a day, with a burn every 50 days."""
    burns = dict.fromkeys(np.arange(20.3, count / 2, 50).tolist(), 0.008)
    path.write_text("".join("".join(history(k + 1, count, burns, k)) for k in range(satellites)))
    return "reconstruct", path


CASES = {
    "15 nights, 2 burns": (season, 15),
    "60 nights, 8 burns": (season, 60),
    "`link`, 10 objects": (survey, 10),
    "`link`, 100 objects": (survey, 100),
    "`link`, 10 objects and a catalogue of 30,000": (named, 30_000),
    "4,000 element sets": (element_sets, 4000),
    "40,000 element sets": (element_sets, 40_000),
    "1,000 satellites of 60 element sets": (element_sets, 60, 1000),
}

if __name__ == "__main__":
    print("| Input | Seconds | Peak MB of the largest process |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        command(*season(Path(folder, "warm.csv"), 8))
        for name in (name for name in CASES if any(x in name for x in sys.argv[1:] or [""])):
            make, *sizes = CASES[name]
            seconds, peak = command(*make(Path(folder, "input.csv"), *sizes))
            print(f"| {name} | {seconds:.1f} | {peak:.0f} |", flush=True)
