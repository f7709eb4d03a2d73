"""The steps of a solver on one track."""

from typing import Any

import numpy as np

from simharness.arrays import POSITION, VELOCITY, Array, lengths
from simharness.astro.propagation.dynamics import Dynamics
from simharness.errors import InputError
from simharness.measurements.observations import Observations
from simharness.measurements.sightline import slowness
from simharness.solvers.iod.explain.angles import Steps, gauss_steps, laplace_steps
from simharness.solvers.iod.explain.positions import lambert_steps, three_position_steps
from simharness.solvers.iod.steps.positions import slant_ranges
from simharness.solvers.iod.steps.triplet import triplets
from simharness.solvers.registry import Solver, find_solver
from simharness.status import answered

#: These have no classical steps of their own, so those of the method that seeds them are given.
_SEEDED = ("auto", "batch", "ranging")


def _at(obs: Observations, state: Array | None, t_s: Array, mu: float) -> Array | None:
    dynamics = Dynamics(mu=mu)
    return (
        None
        if state is None
        else dynamics.states(dynamics.orbits(state[None]), obs.middle_s, t_s[None])[0]
    )


def measured_positions(obs: Observations) -> tuple[Array, Array]:
    """Those that were measured, and when the light left them."""
    located = (obs.has("angles") & obs.has("range"))[0]
    rho = np.zeros(0) if obs.range_km is None else obs.range_km[0, located]
    r = obs.site_km[0, located] + rho[:, None] * obs.direction[0, located]
    return r, obs.t_s[0, located] - slowness(obs.light_time) * rho


def _from_three(
    method: str, obs: Observations, state: Array | None, mu: float, source: str | None
) -> Steps:
    by_positions = method in ("gibbs", "herrick-gibbs")
    three = triplets(obs, ranged=by_positions and source in (None, "measured"))
    if obs.count < 3 or not (np.diff(three.t[0]) > 0).all():
        return {}
    steps, rho = dict[str, Any](), None if three.ranges is None else three.ranges[0]
    middle = None if (found := _at(obs, state, three.t[0, 1:2], mu)) is None else found[0]
    if method == "laplace":
        return laplace_steps(three, middle, mu)
    if not by_positions:
        return gauss_steps(method, three, middle, mu)
    if source == "refined":
        steps = gauss_steps("gauss", three, middle, mu)
        roots = slant_ranges(three, mu, source)[0][0]
        if middle is None:
            return steps
        rho = roots[
            np.nanargmin(np.abs(roots[:, 1] - lengths(middle[POSITION] - three.sites[0, 1])))
        ]
    elif rho is None or np.isnan(rho).any():
        steps = gauss_steps("gauss-series", three, middle, mu)
        if (rho := steps.get("slant_ranges_km")) is None:
            return steps
    r = three.sites[0] + rho[:, None] * three.lines[0]
    return steps | three_position_steps(method, r, three.t[0] - three.delay * rho, mu)


def steps_of(
    solver: Solver, obs: Observations, state: Array | None, mu: float, ranges: str | None = None
) -> Steps:
    """``state`` is the solver's answer for the one track of ``obs``, if it had one."""
    method, (r, t_s) = solver.name, measured_positions(obs)
    if not solver.built_in:
        raise InputError(
            f"--explain cannot look inside {method}; use a built-in method, like gauss"
        )
    if method in _SEEDED:
        method = {0: "gauss", 1: "gauss", 2: "lambert"}.get(len(r), "gibbs")
        if obs.count < find_solver(method).sightings:
            return {}
        seed = find_solver(method)(obs, mu=mu)
        state = seed.state[0] if answered(seed.status[0]) else None
    steps: Steps = {"method": method}
    with np.errstate(all="ignore"):
        if method == "lambert" and len(r) > 1:
            ends = _at(obs, state, t_s[[0, -1]], mu)
            return steps | lambert_steps(r[[0, -1]], ends, t_s[-1] - t_s[0], mu)
        if method not in ("lambert", "site-track", "trilateration"):
            return steps | _from_three(method, obs, state, mu, ranges)
    steps |= {"R_km": obs.site_km[0], "R_dot_km_s": obs.site_km_s[0]}
    if (states := _at(obs, state, obs.t_s[0], mu)) is not None:
        steps["rho_km"] = states[:, POSITION] - obs.site_km[0]
        steps["rho_dot_km_s"] = states[:, VELOCITY] - obs.site_km_s[0]
    return steps
