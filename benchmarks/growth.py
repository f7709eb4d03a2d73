"""How the time and the memory of ``reconstruct`` grow with the nights and with the sightings."""

import time
import tracemalloc
import warnings

import simharness

FORCES = {"model": "precise", "acceleration_noise_m_s2": 5e-9, "radiation_m2_kg": 0.035}


def measured(nights, count):
    plan = {"nights": nights, "night_hours": [21, 0, 3], "count": count, "spacing_s": 120 / count}
    burn = {"at_s": 86400 * (nights // 2 + 0.6), "dv_rtn_m_s": [0, 0.1, 0]}
    campaign = {"orbit": {"geo_lon_deg": -105}, "dynamics": FORCES, "maneuvers": [burn]}
    obs = simharness.simulate(campaign | {"observations": plan | {"angles": "radec"}}).observations
    start = time.perf_counter()
    found = len(simharness.reconstruct(obs).burns)
    seconds = time.perf_counter() - start
    tracemalloc.start()
    simharness.reconstruct(obs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"| {nights} | {obs.count:,} | {found} | {seconds:.1f} | {peak / 1e6:.0f} |"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    measured(4, 5)  # to load the kernels
    print("| Nights | Sightings | Burns found | Seconds | Peak MB |\n" + "|---" * 5 + "|")
    for size in ((10, 5), (100, 5), (10, 50)):
        print(measured(*size), flush=True)
