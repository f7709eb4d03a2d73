"""How the cost of a night's ``update`` grows: with the nights, the objects and the catalogue.

    python benchmarks/catalogue.py [OBJECTS] [NIGHTS] [UNSEEN]

Each object starts from an element set. All but the unseen ones are seen three times a night.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import command

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from element_sets import sky, tle


def nights_of(folder, objects, nights, unseen):
    rng = np.random.default_rng(0)
    sets = {
        str(50001 + k): tle(50001 + k, 0, 42165, rng.uniform(0, 3), 60, anomaly)
        for k, anomaly in enumerate(np.linspace(320, 385, objects))
    }
    sizes = np.where(np.arange(unseen) % 20, rng.uniform(6800, 8000, unseen), 26560)
    others = (tle(k + 1, 0, a, *rng.uniform(0, [98, 360, 360])) for k, a in enumerate(sizes))
    (start := folder / "start.tle").write_text("".join([*sets.values(), *others]))
    yield "The element sets", start
    table = sky(sets, nights)
    for k, (_, night) in enumerate(table.groupby(table.time.astype(str).str[:10]), 1):
        night.to_csv(path := folder / f"{k}.csv", index=False)
        yield f"Night {k}", path


def main(objects=100, nights=120, unseen=0):
    print(f"{objects} objects are seen, and {unseen} are not, on one core\n")
    print("| Added | Seconds | Peak MB |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        for label, path in nights_of(Path(name), objects, nights, unseen):
            seconds, megabytes = command("update", Path(name, "sky.db"), path, "--workers", 1)
            print(f"| {label} | {seconds:.1f} | {megabytes:.0f} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
