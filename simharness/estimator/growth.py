"""How the doubt of an orbit grows away from its epoch, through what its forces lack.

The errors are those of ``error_model``: Gauss-Markov accelerations in RTN and a wandering drag, and
constant errors of the two coefficients and of a Sun-fixed force. As in ``path``, each is carried as
the change of the first state that would have the same effect.
"""

import itertools
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from simharness.arrays import (
    POSITION,
    STATE,
    STATE_SIZE,
    VELOCITY,
    Array,
    lengths,
    radius_95,
    rtn_axes,
    units,
)
from simharness.astro.constants import TWO_PI
from simharness.astro.earth.frames import sun_fixed_axes
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.layout import COEFFICIENTS, DRAG
from simharness.astro.twobody.elements import periods
from simharness.estimator.curvature import without_curvature
from simharness.estimator.priors import (
    DENSITY_ERROR,
    DENSITY_TIME_S,
    missed_gravity,
    push_sigmas,
    usually_missed,
)

_COEFFICIENTS = ("drag", "radiation")
RANDOM_FORCES = ("acceleration_m_s2", "acceleration_time_s", "sun_fixed_m_s2", "drag_noise")
#: The mean acceleration of thrust that had not ended, and the sizes of its RTN parts. The orbit is
#: flown on without it, so all of it counts as an error. A normal part that changes sign at every
#: half revolution turns the plane, and is the last.
THRUST = ("thrust_m_s2", "thrust_r_m_s2", "thrust_t_m_s2", "thrust_n_m_s2", "thrust_turning_m_s2")
#: How far each part of the state is off when a coefficient is off by its sigma.
LINKS = {
    name: [f"{axis}_by_{name}" for axis in ("x", "y", "z", "vx", "vy", "vz")]
    for name in _COEFFICIENTS
}
#: It is 1 where the covariance holds the term of ``curvature``, which must not be grown.
CURVED = "curved_covariance"
#: The gravity that is usually missed. That part of a random force hardly acts along the track.
GRAVITY = "missed_gravity_m_s2"
#: The numbers that describe the errors. One that is left out is 0.
FORCE_ERRORS = (
    CURVED,
    GRAVITY,
    *RANDOM_FORCES,
    *THRUST,
    *(f"{name}_m2_kg" for name in _COEFFICIENTS),
    *itertools.chain(*LINKS.values()),
)
STEPS_PER_REVOLUTION, MOST_STEPS = 60, 60_000


def usual_force_errors(dynamics: Dynamics, state: Array) -> dict[str, float]:
    """Those of precise dynamics, for a satellite of which nothing more is known."""
    return {
        "acceleration_m_s2": 1000 * usually_missed(lengths(state)),
        GRAVITY: 1000 * missed_gravity(lengths(state)),
        "acceleration_time_s": float(periods(state)) / 4,
        "drag_noise": DENSITY_ERROR,
        "drag_m2_kg": dynamics.drag_m2_kg * dynamics.has("drag"),
        "radiation_m2_kg": dynamics.radiation_m2_kg * dynamics.has("radiation"),
    }


def _wandering(effects: Array, sigma: Array, kept: Array) -> Array:
    """(nodes, 6, 6), from each step's effects (steps, 6, 4) and the share that it keeps."""
    covariance, shared = np.zeros((len(effects) + 1, STATE_SIZE, STATE_SIZE)), 0.0 * effects[0]
    for k, effect in enumerate(effects * sigma):
        mixed = (shared + effect / 2) @ effect.T
        covariance[k + 1] = covariance[k] + mixed + mixed.T
        shared = (shared + effect) * kept[k]
    return covariance


def _one_way(
    dynamics: Dynamics, orbit: Array, covariance: Array, errors: Mapping[str, float], t_s: Array
) -> Array:
    """For times that are all on one side of the epoch."""
    assert dynamics.epoch is not None
    farthest = t_s[np.abs(t_s).argmax()]
    count = min(int(abs(farthest) / periods(orbit[0]) * STEPS_PER_REVOLUTION) + 2, MOST_STEPS)
    spans = np.unique(np.abs(np.append(np.linspace(0, farthest, count), t_s)))
    nodes, at = np.copysign(spans, farthest), np.searchsorted(spans, np.abs(t_s))
    (states,), (partials,) = dynamics.partials(orbit, 0.0, nodes[None])
    matrices = np.nan_to_num(partials[:, STATE].mT, nan=1.0)
    total = np.broadcast_to(covariance, matrices.shape).copy()
    if len(nodes) > 1 and np.isfinite(states).all():
        inverses, sigma = np.linalg.inv(matrices), defaultdict(float, errors)
        by_coefficients, step = inverses @ partials[:, COEFFICIENTS].mT, np.diff(nodes)

        def each_step(axes: Array) -> Array:
            """The change from 1 m/s^2 along each of the axes."""
            rate = inverses[..., VELOCITY] @ axes.mT / 1000
            return (rate[1:] + rate[:-1]) / 2 * step[:, None, None]

        by_drag = np.diff(by_coefficients[..., :1], axis=0) * orbit[0, DRAG]
        times = [sigma["acceleration_time_s"] or DENSITY_TIME_S] * 3 + [DENSITY_TIME_S]
        total += _wandering(
            np.concatenate([each_step(rtn_axes(states)), by_drag], axis=2),
            np.array(
                [*push_sigmas(sigma["acceleration_m_s2"], sigma[GRAVITY]), sigma["drag_noise"]]
            ),
            np.exp(-np.abs(step)[:, None] / times),
        )
        steady = np.cumsum(each_step(sun_fixed_axes(dynamics.epoch, nodes)), axis=0)
        constant = by_coefficients * [sigma["drag_m2_kg"], sigma["radiation_m2_kg"]]
        linked = np.array([[sigma[key] for key in keys] for keys in LINKS.values()]).T
        total += (linked + constant) @ (linked + constant).mT - linked @ linked.T
        in_rtn = each_step(rtn_axes(states))
        phase = TWO_PI * (nodes[1:] + nodes[:-1])[:, None, None] / 2 / periods(orbit[0])
        turning = 2 * in_rtn[..., 2:] * np.concatenate([np.cos(phase), np.sin(phase)], axis=2)
        sizes = [sigma[key] for key in (*THRUST[1:], THRUST[-1])]
        thrust = np.cumsum(np.concatenate([in_rtn, turning], axis=2), axis=0) * sizes
        total[1:] += thrust @ thrust.mT
        total[1:] += sigma["sun_fixed_m_s2"] ** 2 * steady @ steady.mT
    return (matrices @ total @ matrices.mT)[at]


def sky_radius_rad(covariance: Array, lines: Array) -> Array:
    """The 95 % radius on the sky, from covariances (n, 6, 6) and the lines from a site."""
    across = np.eye(3) - units(lines)[:, :, None] * units(lines)[:, None]
    return radius_95(across @ covariance[:, POSITION, POSITION] @ across) / lengths(lines)


def grown_covariance(
    dynamics: Dynamics, orbit: Array, covariance: Array, errors: Mapping[str, float], t_s: Array
) -> Array:
    """(n, 6, 6) at these times, for one row of parameters and its state's covariance at time 0."""
    out = np.empty((len(t_s), STATE_SIZE, STATE_SIZE))
    if errors.get(CURVED):
        covariance = without_curvature(orbit[0, STATE], covariance, dynamics.mu)
    for side in (t_s < 0, t_s >= 0):
        if side.any():
            out[side] = _one_way(dynamics, orbit, covariance, errors, t_s[side])
    return out
