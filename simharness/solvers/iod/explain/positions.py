"""The steps of the methods that take positions."""

import math

import numpy as np

from simharness.arrays import POSITION, VELOCITY, Array, lengths
from simharness.solvers.iod.explain.angles import Steps, lagrange_of
from simharness.solvers.iod.gibbs import gibbs_vectors, gibbs_velocity
from simharness.solvers.iod.herrick_gibbs import herrick_weights


def _listed(r: Array) -> Steps:
    return {f"r{k}_km": x for k, x in enumerate(r, 1)} | {"radii_km": lengths(r)}


def _angle_deg(a: Array, b: Array) -> float:
    return math.degrees(math.atan2(lengths(np.cross(a, b)), a @ b))


def three_position_steps(method: str, r: Array, t_s: Array, mu: float) -> Steps:
    """Gibbs's or Herrick's."""
    steps = _listed(r) | {
        "angles_between_deg": [_angle_deg(r[0], r[1]), _angle_deg(r[1], r[2])],
        "out_of_plane_deg": 90 - _angle_deg(r[0], np.cross(r[1], r[2])),
    }
    if method == "gibbs":
        d, n, s = (x[0] for x in gibbs_vectors(r[None]))
        steps |= {"N_km3": n, "D_km2": d, "S_km2": s, "p_km": lengths(n) / lengths(d)}
        return steps | {
            "e": lengths(s) / lengths(d),
            "v2_km_s": gibbs_velocity(r[None], t_s, mu)[0],
        }
    weights = np.ravel(herrick_weights(r[None], t_s[None], mu))
    steps |= {"dt21_s": t_s[1] - t_s[0], "dt32_s": t_s[2] - t_s[1], "dt31_s": t_s[2] - t_s[0]}
    return steps | {"weights_per_s": weights, "v2_km_s": weights @ r}


def lambert_steps(r: Array, ends: Array | None, dt: float, mu: float) -> Steps:
    """``ends`` are the solved states at the two positions. z and y are the universal variables'."""
    radii, chord = lengths(r), lengths(r[1] - r[0])
    steps = _listed(r) | {
        "dt_s": dt,
        "chord_km": chord,
        "semiperimeter_km": (radii.sum() + chord) / 2,
    }
    if ends is None:
        return steps
    first, last = ends
    turn = _angle_deg(*r)
    turn = turn if np.cross(*r) @ np.cross(first[POSITION], first[VELOCITY]) > 0 else 360 - turn
    (f, g), over_a = lagrange_of(first, last), 2 / radii[0] - lengths(first[VELOCITY]) ** 2 / mu
    chi = (over_a * mu * dt + r[1] @ last[VELOCITY] - r[0] @ first[VELOCITY]) / math.sqrt(mu)
    y = radii[0] * (1 - f)
    return steps | {
        "transfer_angle_deg": turn, "A_km": g / math.sqrt(y / mu), "z": over_a * chi * chi,
        "y_km": y, "f": f, "g_s": g, "g_dot": 1 - y / radii[1], "v1_km_s": first[VELOCITY],
        "v2_km_s": last[VELOCITY],
    }  # fmt: skip
