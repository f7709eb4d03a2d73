"""What the curve of an orbit adds to a large covariance.

A fit's errors are nearly Gaussian in orbital elements. In position and velocity they lie along a
curve, which leaves a straight ellipsoid when that is long and thin: 100 km along a geostationary
orbit is 120 m below its tangent, where the sightings may fix the height to 20 m.

Where angles hold the position to a straight line of sight, the curve is in the speed instead: the
period is known far better than the velocity, and the energy is quadratic in that.
"""

from __future__ import annotations

import numpy as np

from simharness.arrays import STATE_SIZE, VELOCITY, Array, dots, lengths, rtn_axes, units

#: For sigmas under the first of these shares of the state, the curve is a few mm. The expansion is
#: of the second order, and holds up to the second.
SMALLEST_SHARE, LARGEST_SHARE = 1e-5, 0.1
#: The step of differencing in the elements, and the passes that take the curvature out again.
STEP, PASSES = 1e-4, 4
#: The second derivatives of v^2 / 2 - 1 / r by the state in RTN, at a radius of 1.
ENERGY_CURVATURE = np.array([-2.0, 1.0, 1.0, 1.0, 1.0, 1.0])


def _states(elements: Array) -> Array:
    """From 1/a, the eccentricity vector, the tilt and the true longitude, with mu = 1."""
    inverse_a, ex, ey, nx, ny, longitude = (x[..., None] for x in np.moveaxis(elements, -1, 0))
    normal = units(np.concatenate([nx, ny, np.ones_like(nx)], axis=-1))
    first = units(np.cross([0.0, 1.0, 0.0], normal))
    second, cos, sin = np.cross(normal, first), np.cos(longitude), np.sin(longitude)
    p = (1 - ex**2 - ey**2) / inverse_a
    position = p / (1 + ex * cos + ey * sin) * (cos * first + sin * second)
    velocity = ((ex + cos) * second - (ey + sin) * first) / np.sqrt(p)
    return np.concatenate([position, velocity], axis=-1)


def _second_moment(bends: Array) -> Array:
    """Of the vector whose parts are x' B x / 2, for a standard normal x and bends B (6, 6, 6)."""
    mean = np.einsum("aak->k", bends) / 2
    return np.einsum("abi,abj->ij", bends, bends) / 2 + np.outer(mean, mean)


def curvature_term(state: Array, covariance: Array, mu: float) -> Array | None:
    """The second moment of the second-order errors. None where the expansion does not hold."""
    radius, axes = float(lengths(state)), rtn_axes(state)
    scale = np.repeat([radius, np.sqrt(mu / radius)], 3)
    to_local = np.kron(np.eye(2), axes) / scale[:, None]
    local, velocity = to_local @ covariance @ to_local.T, (to_local @ state)[VELOCITY]
    radial, along, _ = velocity
    elements = np.array([2 - dots(velocity, velocity), along**2 - 1, -radial * along, 0, 0, 0])
    if not (
        SMALLEST_SHARE**2 < np.trace(local) < LARGEST_SHARE**2 and np.hypot(*elements[1:3]) < 0.99
    ):
        return None
    steps = STEP * np.eye(STATE_SIZE)
    by_elements = (_states(elements + steps) - _states(elements - steps)).T / (2 * STEP)
    variances, directions = np.linalg.eigh(local)
    straight = directions * np.sqrt(np.abs(variances))
    root = np.linalg.solve(by_elements, straight)
    plus, minus = steps[:, None] + steps, steps[:, None] - steps
    corners = [_states(elements + x) for x in (plus, -plus, minus, -minus)]
    hessian = (corners[0] + corners[1] - corners[2] - corners[3]) / (4 * STEP**2)
    in_elements = np.einsum("ia,jb,ijk->abk", root, root, hessian)
    by_energy = (straight.T * ENERGY_CURVATURE) @ straight
    in_speed = by_energy[..., None] * np.append(np.zeros(3), velocity / dots(velocity, velocity))
    from_local = np.linalg.inv(to_local).T
    return _second_moment(in_elements @ from_local) + _second_moment(in_speed @ from_local)


def without_curvature(state: Array, covariance: Array, mu: float) -> Array:
    """The covariance that transition matrices carry, from one that holds the term."""
    straight = covariance
    for _ in range(PASSES):
        if (term := curvature_term(state, straight, mu)) is not None:
            straight = covariance - term
    return straight
