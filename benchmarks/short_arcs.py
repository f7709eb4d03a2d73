"""How honest ``auto`` is on triplets: with 2 arcsec of noise, and with none."""

import numpy as np
from simharness.verification.cases import Subject

from simharness import Status
from simharness.arrays import lengths
from simharness.solvers.registry import find_solver

#: The least and greatest spacing of each regime's triplets, in seconds. The greatest is 12 % of the
#: period, but in LEO about what a pass allows.
SPACINGS = {"leo": (10, 290), "meo": (60, 5000), "geo": (200, 10300)}
SPACINGS |= {"gto": (60, 4600), "molniya": (60, 5200)}
NOISY, EXACT = 4000, 20_000


def solved(regime, count, noise_arcsec):
    auto, spacing = find_solver("auto"), {"log_uniform": list(SPACINGS[regime])}
    case = Subject(auto, {}).orbits(regime, count, spacing_s=spacing, noise_arcsec=noise_arcsec)
    found = auto(case.given)
    return found, lengths(found.state - case.truth), lengths(case.truth)


if __name__ == "__main__":
    print(
        "| Regime | Answered | `ok` | Inside the radius | `ok` and 10 % off | Wrong `ok`, no noise "
        "|"
    )
    print("|---" * 6 + "|")
    for regime in SPACINGS:
        found, off, radius = solved(regime, NOISY, 2)
        ok = found.status == Status.OK
        shares = (ok | (found.status == Status.AMBIGUOUS), ok, off <= found.radius_95_km)
        cells = [f"{100 * np.mean(x):.1f} %" for x in (*shares, ok & (off > 0.1 * radius))]
        found, off, _ = solved(regime, EXACT, 0)
        wrong = ((found.status == Status.OK) & (off > 1)).sum()
        print(f"| {regime} | {' | '.join(cells)} | {wrong} of {EXACT:,} |", flush=True)
