"""What the benchmarks share."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from simharness.formats.yaml_file import dump_yaml

#: The campaign of a "whole trial": a GPS-like orbit, three az/el sightings, 1 arcsec, gauss.
GAUSS = {
    "orbit": {"a_km": 26560, "e": 0.01, "i_deg": 55, "raan_deg": 40, "nu_deg": 35},
    "observations": {"count": 3, "spacing_s": 600, "noise_arcsec": 1},
    "solvers": ["gauss"],
}


def fastest(work, seconds=2.0):
    """The least time of repeated calls, after one that compiles."""
    work()
    times, end = [], time.perf_counter() + seconds
    while len(times) < 2 or time.perf_counter() < end:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def command(*arguments, **environment):
    """Wall seconds and peak megabytes of one simharness command, from start to exit."""
    line = [sys.executable, "-m", "simharness", *map(str, arguments)]
    start, quiet = time.perf_counter(), subprocess.DEVNULL
    process = subprocess.Popen(line, stdout=quiet, stderr=quiet, env=os.environ | environment)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"this failed: {' '.join(line)}")
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def campaign(settings, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "campaign.yaml")).write_text(dump_yaml(settings))
        return command("run", file, "--out", Path(folder, "out"), *arguments)
