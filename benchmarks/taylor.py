"""A day of ``j2`` with its transition matrix, beside heyoka's Taylor integrator, on one core.

heyoka is timed at the loosest tolerance at which it is as near to its own tightest run as we are.
"""

import time

import heyoka
import numpy as np
from timing import timed

from simharness.astro.constants import DAY, EARTH_RADIUS, J2, MU
from simharness.astro.propagation.dynamics import Dynamics

CASES = {"LEO": [6878.0, 0, 0, 0, 4.73, 5.97], "GEO": [42164.0, 0, 0, 0, 3.0746, 0.05]}


def equations():
    x, y, z, *velocity = heyoka.make_vars("x", "y", "z", "vx", "vy", "vz")
    square = x**2 + y**2 + z**2
    central, bulge, polar = (
        -MU * square**-1.5,
        1.5 * J2 * EARTH_RADIUS**2 / square,
        5 * z**2 / square,
    )
    pulls = [central * u * (1 + bulge * (k - polar)) for u, k in ((x, 1), (y, 1), (z, 3))]
    return list(zip([x, y, z, *velocity], [*velocity, *pulls], strict=True))


def peer(state, tolerance, with_matrix):
    system = heyoka.var_ode_sys(equations(), heyoka.var_args.vars) if with_matrix else equations()
    integrator = heyoka.taylor_adaptive(system, state, tol=tolerance, compact_mode=not with_matrix)
    start = integrator.state.copy()

    def position():
        integrator.time, integrator.state[:] = 0.0, start
        integrator.propagate_until(DAY)
        return integrator.state[:3].copy()

    return position


def compared(state):
    dynamics = Dynamics("j2")
    orbits, t_s = dynamics.orbits(np.array([state])), np.array([[DAY]])
    best = peer(state, 1e-16, False)()
    off_km = np.linalg.norm(dynamics.partials(orbits, 0.0, t_s)[0][0, 0, :3] - best)
    tolerances = 10.0 ** np.arange(-9, -17, -1)
    loosest = next(
        x for x in tolerances if np.linalg.norm(peer(state, x, False)() - best) <= off_km
    )
    start, theirs = time.perf_counter(), peer(state, loosest, True)
    compiling_s = time.perf_counter() - start
    times = (timed(work) for work in (lambda: dynamics.partials(orbits, 0.0, t_s), theirs))
    return f"{1e6 * off_km:.2g}", *(x.text(1e3) for x in times), f"{compiling_s:.0f}"


if __name__ == "__main__":
    print("| Orbit | Error, mm | Ours, ms | heyoka, ms | Its compiling, s |\n" + "|---" * 5 + "|")
    for name, state in CASES.items():
        print("|", " | ".join([name, *compared(state)]), "|", flush=True)
