"""``worst`` beside 100 times as many random trials, and ``diagnose`` on a million trials."""

import os
import secrets
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import simharness

ANY = {name: {"uniform": [0, 360]} for name in ("raan_deg", "argp_deg", "nu_deg")}
ANY |= {"e": {"uniform": [0, 0.1]}, "i_deg": {"uniform": [0, 180]}, "in_view": True}
ERRORS = {"noise_arcsec": {"log_uniform": [0.1, 10]}, "clock_offset_s": {"normal": [0, 0.01]}}
CAMPAIGNS = {
    "gauss, any MEO": {
        "orbit": ANY | {"a_km": {"uniform": [20000, 30000]}},
        "observations": {"spacing_s": 1200, "noise_arcsec": 0.1},
    },
    "gauss, LEO with drawn errors": {
        "orbit": "leo",
        "observations": ERRORS | {"spacing_s": {"log_uniform": [10, 120]}},
    },
    "herrick-gibbs, GTO with ranges": {
        "orbit": "gto",
        "observations": ERRORS | {"range_noise_km": {"log_uniform": [0.001, 0.1]}},
        "solvers": ["herrick-gibbs"],
    },
    "laplace, one orbit": {
        "orbit": {"a_km": 26560, "e": 0.01, "i_deg": 55, "raan_deg": 40, "nu_deg": 35},
        "observations": ERRORS | {"spacing_s": {"uniform": [300, 2000]}},
        "solvers": ["laplace"],
    },
}
EVALUATIONS = 10_000


def main(folder):
    seed = int(sys.argv[1]) if sys.argv[1:] else secrets.randbelow(10**6)
    print(f"Seed {seed}. The largest position error, in km:")
    for name, campaign in CAMPAIGNS.items():
        campaign = campaign | {"seed": seed, "error_budget": False}
        found = simharness.worst(campaign, out=folder / "worst.yaml", evaluations=EVALUATIONS)
        trials = 100 * max(found.evaluations, EVALUATIONS)
        run = simharness.run(campaign, folder / "run", trials=trials, plots=False, overwrite=True)
        random = float(run.trials.position_error_km.max())
        ours = f"{found.value:.3g} in {found.evaluations:,}"
        print(f"  {name}: {ours}, against {random:.3g} in {trials:,}")
        if name == "gauss, LEO with drawn errors":
            start = time.perf_counter()
            line = [sys.executable, "-m", "simharness", "diagnose", run.path, "--above", "100"]
            child = subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            _, status, usage = os.wait4(child.pid, 0)
            seconds, megabytes = time.perf_counter() - start, usage.ru_maxrss / 1024
            print(
                f"    diagnose of those trials: {seconds:.1f} s, {megabytes:.0f} MB, exit {status}"
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
