"""Where two conics that do not meet are nearest."""

import math

import numpy as np

from simharness.arrays import POSITION, VELOCITY, Array, lengths
from simharness.astro.twobody.elements import to_elements, to_states

#: Points on each conic in the first search. Their minima are then refined.
SAMPLES = 240


def _conic(state: Array, mu: float) -> tuple[Array, float]:
    """p, e, i, raan and argp, and the greatest true anomaly that the orbit reaches."""
    elements = to_elements(state, mu)[:5]
    elements[0] = lengths(np.cross(state[POSITION], state[VELOCITY])) ** 2 / mu
    return elements, math.pi if elements[1] < 1 else 0.999 * math.acos(-1 / elements[1])


def points_of(state: Array, mu: float, anomalies: Array) -> Array:
    """States on the conic of a state, at true anomalies. An open conic's are held to its reach."""
    elements, reach = _conic(state, mu)
    held = anomalies if elements[1] < 1 else np.clip(anomalies, -reach, reach)
    return to_states(np.column_stack([np.tile(elements, (len(held), 1)), held]), mu)


def nearest_points(first: Array, second: Array, mu: float) -> Array:
    """(k, 2, 6): the nearest pair of states, and its mirror image if it has one."""
    from scipy.optimize import least_squares

    def pair(anomalies: Array) -> Array:
        return np.vstack(
            [points_of(first, mu, anomalies[:1]), points_of(second, mu, anomalies[1:])]
        )

    grid = np.linspace(-math.pi, math.pi, SAMPLES, endpoint=False)
    apart = lengths(points_of(first, mu, grid)[:, None] - points_of(second, mu, grid))
    partner, least = apart.argmin(axis=1), apart.min(axis=1)
    local_minima = np.flatnonzero((least <= np.roll(least, 1)) & (least <= np.roll(least, -1)))
    found = []
    for k in local_minima[np.argsort(least[local_minima], kind="stable")[:12]]:
        start = grid[[k, partner[k]]]
        fit = least_squares(
            lambda x: np.diff(pair(x)[:, POSITION], axis=0)[0],
            start,
            "3-point",
            xtol=1e-14,
            ftol=1e-15,
        )
        found.append(pair(fit.x))
    pairs = np.array(found)
    miss = lengths(pairs[:, 1] - pairs[:, 0])
    best = pairs[miss.argmin()]
    twins = pairs[
        (miss <= miss.min() * (1 + 1e-8))
        & (lengths(pairs[:, 0] - best[0]) > 0.02 * lengths(best[0]))
    ]
    # Many equal minima are concentric circles, where one point stands for all.
    mirrored = len(twins) and np.ptp(twins[:, 0, POSITION], axis=0).max() < 0.02 * lengths(best[0])
    return np.array([best, twins[0]] if mirrored else [best])
