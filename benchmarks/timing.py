"""What the benchmarks share."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simharness.formats.yaml_file import dump_yaml

#: The campaign of a "whole trial": a GPS-like orbit, three az/el sightings, 1 arcsec, gauss.
GAUSS = {
    "orbit": {"a_km": 26560, "e": 0.01, "i_deg": 55, "raan_deg": 40, "nu_deg": 35},
    "observations": {"count": 3, "spacing_s": 600, "noise_arcsec": 1},
    "solvers": ["gauss"],
}


class Timed(NamedTuple):
    """Seconds."""

    low: float
    median: float
    high: float

    def text(self, unit=1.0):
        """The median, and in brackets the range of the middle four fifths."""
        low, median, high = (f"{unit * x:.3g}" for x in self)
        return f"{median} ({low} to {high})"

    def times_faster_than(self, seconds):
        return Timed(*(seconds / x for x in reversed(self))).text()


def timed(work, seconds=2.0):
    """Of repeated calls, after one that compiles."""
    work()
    times, end = [], time.perf_counter() + seconds
    while len(times) < 3 or time.perf_counter() < end:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return Timed(*np.quantile(times, [0.1, 0.5, 0.9]))


def usual(work, seconds=2.0):
    return timed(work, seconds).median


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
