"""How often ``reconstruct`` invents a burn, and how often it finds a real one, in every regime.

Each arc has its own orbit, schedule, noise and biases, and forces that the fit does not know.

    python benchmarks/false_alarms.py [ARCS_PER_REGIME] [--burns]
"""

import logging
import os
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import simharness

REGIMES = ("leo", "meo", "geo", "gto", "molniya")
#: The unmodelled acceleration of each regime, in m/s^2. Each arc has from a tenth of it to all.
ACCELERATIONS = {"leo": 2e-7, "meo": 2e-8, "geo": 2e-8, "gto": 5e-8, "molniya": 5e-8}
FEWEST_TRACKS = 5


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def campaign(regime, rng):
    noise = log_uniform(rng, 0.5, 3)
    plan = {"count": int(rng.integers(4, 11)), "spacing_s": float(rng.choice([15, 30, 60]))}
    if regime == "leo":
        plan |= {"passes": int(rng.integers(6, 13)), "spacing_s": 15.0}
    elif regime == "geo":
        plan |= {
            "nights": int(rng.integers(5, 15)),
            "night_hours": [[21, 0, 3], [22, 2]][rng.integers(2)],
        }
    else:
        plan |= {"nights": int(rng.integers(7, 13)), "night_hours": [19, 21, 23, 1, 3, 5]}
    plan |= {
        "angles": "radec", "noise_arcsec": noise, "outlier_rate": float(rng.choice([0, 0.03])),
        "bias_arcsec": noise * rng.normal(), "night_bias_arcsec": noise * rng.uniform(0, 1.5),
        "correlated_noise_arcsec": noise * rng.uniform(0, 0.5),
        "clock_offset_s": 0.01 * rng.normal(),
    }  # fmt: skip
    forces = {
        "model": "precise", "drag_noise": rng.uniform(0, 0.3),
        "drag_m2_kg": log_uniform(rng, 0.003, 0.05),
        "radiation_m2_kg": log_uniform(rng, 0.005, 0.08),
        "acceleration_noise_m_s2": ACCELERATIONS[regime] * log_uniform(rng, 0.1, 1),
        "acceleration_time_s": log_uniform(rng, 3000, 100_000),
    }  # fmt: skip
    return {
        "orbit": regime,
        "dynamics": forces,
        "observations": plan,
        "seed": int(rng.integers(2**31)),
    }


def random_burn(rng, track_times):
    """From 0.1 to 30 m/s, along-track half of the time, with two tracks or more on each side."""
    direction = np.array([0, rng.choice([-1, 1]), 0]) if rng.random() < 0.5 else rng.normal(size=3)
    dv = log_uniform(rng, 0.1, 30) * direction / np.linalg.norm(direction)
    return {"at_s": rng.uniform(track_times[1] + 600, track_times[-2] - 600), "dv_rtn_m_s": dv}


def arc(regime, number, with_burn):
    """Its sightings and its burns."""
    rng = np.random.default_rng([number, REGIMES.index(regime)])
    while True:
        settings = campaign(regime, rng)
        try:
            obs = simharness.simulate(settings).observations
            times = obs.t_s[0, np.unique(obs.track, return_index=True)[1]]
            if len(times) >= FEWEST_TRACKS and with_burn:
                settings["maneuvers"] = [random_burn(rng, times)]
                obs = simharness.simulate(settings).observations
        except simharness.NoResultError:
            continue
        if len(obs.track_names) >= FEWEST_TRACKS:
            return obs, settings.get("maneuvers", [])


def judged(case):
    """Whether the count is right, whether a wrong answer is ok, and the seconds taken."""
    warnings.simplefilter("ignore")
    logging.disable()
    obs, truth = arc(*case)
    start = time.perf_counter()
    try:
        found = simharness.reconstruct(obs).burns
    except simharness.NoResultError:
        return False, False, time.perf_counter() - start
    right = honest = len(found) == len(truth) and all(burn.epoch for burn in found)
    for burn, true in zip(found, truth if right else (), strict=False):
        off = np.append(burn.dv_rtn_m_s - true["dv_rtn_m_s"], burn.t_s - true["at_s"])
        honest &= bool((abs(off) <= 4 * np.append(burn.sigma_rtn_m_s, burn.sigma_epoch_s)).all())
    claimed = any(burn.status == simharness.Status.OK for burn in found)
    if not honest:
        words = [(str(x.status), round(x.dv_m_s, 3), round(x.probability, 3)) for x in found]
        print(*case[:2], "gave", words, "for", truth, file=sys.stderr)
    return right, claimed and not honest, time.perf_counter() - start


def main():
    each, with_burns = (
        int(next((x for x in sys.argv[1:] if x.isdigit()), 200)),
        "--burns" in sys.argv,
    )
    print(
        "| Regime | Arcs | Wrong count | Wrong and ok | Median s | Longest s |\n" + "|---" * 6 + "|"
    )
    with ProcessPoolExecutor() as pool:
        for regime in REGIMES:
            cases = [(regime, number, with_burns) for number in range(each)]
            right, wrong_ok, seconds = np.array(list(pool.map(judged, cases))).T
            counts = f"{each} | {each - right.sum():.0f} | {wrong_ok.sum():.0f}"
            print(
                f"| {regime} | {counts} | {np.median(seconds):.1f} | {seconds.max():.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
