"""The steps of the methods that take three sight lines.

L1 to L3 are the sight lines and R1 to R3 the sites. The symbols of Gauss's method are those of
Curtis's "Orbital Mechanics for Engineering Students".
"""

from typing import Any

import numpy as np

from simharness.arrays import POSITION, VELOCITY, Array, lengths, units
from simharness.astro.constants import ARCSEC
from simharness.astro.propagation.dynamics import Dynamics
from simharness.solvers.iod.explain.iterates import iterates
from simharness.solvers.iod.steps.triplet import Triplets

#: An iteration has led to the answer if it ends within this share of its radius.
SAME_ORBIT = 1e-5

Steps = dict[str, Any]


def lagrange_of(start: Array, end: Array) -> tuple[float, float]:
    """f and g, for which the position at the end is f r + g v of the start."""
    f, g = np.linalg.lstsq(start.reshape(2, 3).T, end[POSITION])[0]
    return float(f), float(g)


def _given(three: Triplets) -> Steps:
    tau1, _, tau3 = three.t[0] - three.t[0, 1]
    steps: Steps = {"tau1_s": tau1, "tau3_s": tau3, "tau_s": tau3 - tau1}
    steps |= {f"L{k}": line for k, line in enumerate(three.lines[0], 1)}
    return steps | {f"R{k}_km": site for k, site in enumerate(three.sites[0], 1)}


def _polynomial(a: float, b: float, three: Triplets, mu: float) -> Steps:
    """For rho2 = A + mu B / r2^3, which gives r2^8 + a r2^6 + b r2^3 + c = 0."""
    site, e = three.sites[0, 1], three.sites[0, 1] @ three.lines[0, 1]
    sixth, third, constant = (
        -(a * a + 2 * a * e + site @ site),
        -2 * mu * b * (a + e),
        -((mu * b) ** 2),
    )
    terms = np.array([1, 0, sixth, 0, 0, third, 0, 0, constant])
    roots = np.roots(terms) if np.isfinite(terms).all() else np.zeros(0)
    radii = np.sort(roots[(np.abs(roots.imag) < 1e-9 * np.abs(roots)) & (roots.real > 0)].real)
    return {
        "A_km": a, "B_km_s2": b, "E_km": e, "polynomial": "r2^8 + a r2^6 + b r2^3 + c = 0",
        "a": sixth, "b": third, "c": constant, "roots_km": radii,
        "rho2_of_each_root_km": a + mu * b / radii**3,
    }  # fmt: skip


def _gauss_polynomial(three: Triplets, mu: float) -> Steps:
    steps, lines = _given(three), three.lines[0]
    tau1, tau3, tau = steps["tau1_s"], steps["tau3_s"], steps["tau_s"]
    p = np.cross(lines[[1, 0, 0]], lines[[2, 2, 1]])
    d0, d = lines[0] @ p[0], three.sites[0] @ p.T
    d12, d22, d32 = d[:, 1]
    a = (-d12 * tau3 / tau + d22 + d32 * tau1 / tau) / d0
    b = (d12 * (tau3**2 - tau**2) * tau3 + d32 * (tau**2 - tau1**2) * tau1) / (6 * d0 * tau)
    return steps | {"D0": d0, "D_km": d} | _polynomial(a, b, three, mu)


def _series(steps: Steps, three: Triplets, state: Array, mu: float) -> Steps:
    """The first orbit, from the root that is nearest to the answer."""
    radius = steps["roots_km"][np.abs(steps["roots_km"] - lengths(state)).argmin()]
    tau1, tau3, tau, u = steps["tau1_s"], steps["tau3_s"], steps["tau_s"], mu / radius**3
    c1 = tau3 / tau * (1 + u * (tau**2 - tau3**2) / 6)
    c3 = -tau1 / tau * (1 + u * (tau**2 - tau1**2) / 6)
    weights = np.array([c1, -1, c3])
    rho = np.linalg.lstsq(three.lines[0].T * weights, -weights @ three.sites[0])[0]
    r1, r2, r3 = three.sites[0] + rho[:, None] * three.lines[0]
    (f1, g1), (f3, g3) = ((1 - u * t * t / 2, t - u * t**3 / 6) for t in (tau1, tau3))
    return {
        "root_used_km": radius, "c1": c1, "c3": c3, "slant_ranges_km": rho, "f1": f1, "g1_s": g1,
        "f3": f3, "g3_s": g3, "r2_km": r2, "v2_km_s": (f1 * r3 - f3 * r1) / (f1 * g3 - f3 * g1),
    }  # fmt: skip


def _iteration(state: Array, three: Triplets, mu: float) -> Steps:
    """The orbit of one iterate: its slant ranges, its exact f and g, and its largest miss."""
    dynamics, tau = Dynamics(mu=mu), three.t - three.t[0, 1]
    (states,) = dynamics.states(dynamics.orbits(state[None]), 0.0, tau)
    lines = states[:, POSITION] - three.sites[0]
    lines -= three.delay * lengths(lines)[:, None] * states[:, VELOCITY]
    (f1, g1), (f3, g3) = (lagrange_of(state, states[k]) for k in (0, 2))
    ranges = {f"rho{k}_km": rho for k, rho in enumerate(lengths(lines), 1)}
    miss = lengths(units(lines) - three.lines[0]).max() / ARCSEC
    return ranges | {"f1": f1, "g1_s": g1, "f3": f3, "g3_s": g3, "miss_arcsec": miss}


def _iterations(method: str, three: Triplets, state: Array, mu: float) -> Steps:
    for states in iterates(method, three, mu):
        if lengths(states[-1] - state) < SAME_ORBIT * lengths(state):
            fresh = np.append(True, (states[1:] != states[:-1]).any(axis=1))
            return {"iterations": [_iteration(x, three, mu) for x in states[fresh]]}
    return {"note": "no root leads to the answer, which came from another start"}


def gauss_steps(method: str, three: Triplets, state: Array | None, mu: float) -> Steps:
    """Gooding's and the double-r iteration also start from Gauss's roots."""
    steps = _gauss_polynomial(three, mu)
    if state is None or not len(steps["roots_km"]):
        return steps
    steps |= _series(steps, three, state, mu)
    return steps if method == "gauss-series" else steps | _iterations(method, three, state, mu)


def laplace_steps(three: Triplets, state: Array | None, mu: float) -> Steps:
    tau, line, site = three.t[0] - three.t[0, 1], three.lines[0, 1], three.sites[0, 1]
    (half_bend, rate, _), (half_pull, site_rate, _) = (
        np.polyfit(tau, x[0], 2) for x in (three.lines, three.sites)
    )
    normal = np.cross(line, rate)
    d = 2 * normal @ half_bend
    steps = _given(three) | {
        "L_dot_per_s": rate, "L_ddot_per_s2": 2 * half_bend, "R_dot_km_s": site_rate,
        "R_ddot_km_s2": 2 * half_pull, "det_L_Ldot_Lddot": d,
    }  # fmt: skip
    steps |= _polynomial(-2 * normal @ half_pull / d, -normal @ site / d, three, mu)
    if state is not None:
        steps["rho2_km"] = lengths(state[POSITION] - site)
        steps["rho2_dot_km_s"] = line @ (state[VELOCITY] - site_rate)
    return steps
