"""Weighted least squares, linearised about many orbits at once and solved by QR."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from simharness.arrays import STATE_SIZE, Array, Out, nans, spread
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.vectors import dot, state_of
from simharness.jit import compiled, kernel
from simharness.measurements.model import PackedSightings, Residuals, compare

#: A sighting whose leverage is this near to 1 alone fixes some parameter.
LEAST_SLACK = 1e-6
#: A column with less than this share of its length left after the others is one of them.
DEPENDENT = 1e-13
#: Orbits are followed this many sightings at a time, so that their partials stay in the cache.
BLOCK_SIGHTINGS = 8192


class LinearSystem(NamedTuple):
    """The least-squares problem, linearised about each row's orbit."""

    chi2: Array
    measurement_count: Array  # of scalar measurements
    predicted_drop: Array  # the fall in chi2 that the step promises
    step: Array  # (rows, parameters)
    sqrt_covariance: Array  # (rows, parameters, parameters), upper triangular
    off_rad: Array  # (rows, n): the angle from each predicted direction to the measured one
    influence: Array  # (rows, n): about the fall in chi2 if that sighting were left out

    @property
    def covariance(self) -> Array:
        return self.sqrt_covariance @ self.sqrt_covariance.mT

    @property
    def state_covariance(self) -> Array:
        out = np.empty((len(self.chi2), STATE_SIZE, STATE_SIZE))
        _state_covariance(self.sqrt_covariance, out)
        return out


@kernel
def _state_covariance(root: Out, out: Out) -> None:
    for k in range(len(out)):
        for i in range(STATE_SIZE):
            for j in range(i, STATE_SIZE):
                total = 0.0
                for m in range(j, root.shape[2]):
                    total += root[k, i, m] * root[k, j, m]
                out[k, i, j] = out[k, j, i] = total


@compiled
def _add_sighting(
    matrix: Out, row: int, residuals: Residuals, at: tuple[int, int], partials: Out
) -> int:
    """Append one sighting's weighted equations, which are stored as columns of ``matrix``."""
    k, j = at
    for channel in range(residuals.sigma.shape[2]):
        weight = 1.0 / residuals.sigma[k, j, channel]
        if not math.isnan(weight):
            by_r, by_v = state_of(residuals.partials[k, j, channel])
            for column in range(len(partials)):
                dr, dv = state_of(partials[column])
                matrix[column, row] = weight * (dot(by_r, dr) + dot(by_v, dv))
            matrix[len(partials), row] = weight * residuals.value[k, j, channel]
            row += 1
    return row


@compiled
def _inner(matrix: Out, a: int, b: int, rows: int) -> float:
    total = 0.0
    for row in range(rows):
        total += matrix[a, row] * matrix[b, row]
    return total


@compiled
def _orthogonalise(matrix: Out, rows: int, free: Array, upper: Out) -> bool:
    """QR by modified Gram-Schmidt, which short arcs need: normal equations lose twice the digits.

    Fixed and dependent columns get a zero row in ``upper``. False if any was dependent.
    """
    size, regular = len(free), True
    for a in range(size):
        upper[a, a] = _inner(matrix, a, a, rows)
    for a in range(size):
        left = _inner(matrix, a, a, rows) if free[a] else 0.0
        usable = free[a] and left > DEPENDENT**2 * upper[a, a]
        regular = regular and (usable or not free[a])
        upper[a, a] = math.sqrt(left) if usable else 0.0
        shrink = 1.0 / upper[a, a] if usable else 0.0
        for row in range(rows):
            matrix[a, row] = shrink * matrix[a, row] if usable else 0.0
        for b in range(a + 1, size + 1):
            involved = usable and (b == size or free[b])
            upper[a, b] = shared = _inner(matrix, a, b, rows) if involved else 0.0
            for row in range(rows if involved else 0):
                matrix[b, row] -= shared * matrix[a, row]
    return regular


@compiled
def _back_substitute(upper: Out, sqrt_covariance: Out, step: Out) -> float:
    size, predicted_drop = len(step), 0.0
    for a in range(size - 1, -1, -1):
        inverse = 1.0 / upper[a, a] if upper[a, a] > 0.0 else 0.0
        step[a] = 0.0
        for b in range(size):
            total = 1.0 if a == b else 0.0
            for c in range(a + 1, b + 1):
                total -= upper[a, c] * sqrt_covariance[c, b]
            sqrt_covariance[a, b] = inverse * total
            step[a] += sqrt_covariance[a, b] * upper[b, size]
        predicted_drop += upper[a, size] ** 2
    return predicted_drop


@kernel
def _solve(
    residuals: Residuals,
    partials: Out,
    free: Array,
    prior_weight: Array,
    prior_off: Array,
    matrix: Out,
    upper: Out,
    ends: Out,
    out: LinearSystem,
) -> None:
    size, count = free.shape[1], partials.shape[1]
    for k in range(len(partials)):
        ends[0] = 0
        for j in range(count):
            ends[j + 1] = _add_sighting(matrix, ends[j], residuals, (k, j), partials[k, j])
            out.off_rad[k, j] = residuals.off_rad[k, j]
        rows = int(ends[count])
        out.measurement_count[k] = rows
        for a in range(size):
            if prior_weight[k, a] > 0.0:
                for b in range(size):
                    matrix[b, rows] = prior_weight[k, a] if a == b else 0.0
                matrix[size, rows] = prior_weight[k, a] * prior_off[k, a]
                rows += 1
        out.chi2[k] = _inner(matrix, size, size, rows)
        regular = _orthogonalise(matrix, rows, free[k], upper)
        out.predicted_drop[k] = _back_substitute(upper, out.sqrt_covariance[k], out.step[k])
        for a in range(0 if regular else size):
            out.sqrt_covariance[k, a, a] = math.nan
        for j in range(count):
            out.influence[k, j] = 0.0
            for row in range(ends[j], ends[j + 1]):
                slack = 1.0
                for a in range(size):
                    slack -= matrix[a, row] ** 2
                out.influence[k, j] += matrix[size, row] ** 2 / max(slack, LEAST_SLACK)


def empty_linear(rows: int, size: int, count: int) -> LinearSystem:
    shapes = ((), (), (), (size,), (size, size), (count,), (count,))
    return LinearSystem(*(nans(rows, *shape) for shape in shapes))


def linearise(
    seen: PackedSightings,
    trial: Array,
    dynamics: Dynamics,
    orbits: Array,
    t0: Array,
    free: Array | None = None,
    prior: tuple[Array, Array] | None = None,
    use: Array | None = None,
) -> LinearSystem:
    """Row k holds an orbit at ``t0[k]`` against the sightings of ``trial[k]`` marked in ``use``.

    ``free`` marks the parameters to solve for; without it only residuals are found. ``prior``
    is their means and inverse sigmas. The covariance has NaN where the data cannot fix the orbit.
    """
    rows, count = len(trial), seen.t_s.shape[1]
    size = 0 if free is None else orbits.shape[1]
    free = np.broadcast_to(False if free is None else free, (rows, size))
    weight = spread(0.0 if prior is None else prior[1], rows, size)
    off = weight if prior is None else prior[0] - orbits
    out = empty_linear(rows, size, count)
    work = np.empty((size + 1, seen.channels * count + size)), np.zeros((size, size + 1))
    ends = np.zeros(count + 1, dtype=np.int64)
    block = max(BLOCK_SIGHTINGS // count, 1)
    for part in (slice(start, start + block) for start in range(0, rows, block)):
        t_s = seen.t_s[trial[part]]
        if use is not None:
            t_s[~use[part]] = np.nan
        if size:
            states, partials = dynamics.partials(orbits[part], t0[part], t_s)
        else:
            states = dynamics.states(orbits[part], t0[part], t_s)
            partials = np.empty((len(t_s), count, 0, 6))
        residuals = compare(seen, trial[part], t_s, states)
        found = LinearSystem(*(array[part] for array in out))
        _solve(residuals, partials, free[part], weight[part], off[part], *work, ends, found)
    return out


def misfits(
    seen: PackedSightings, dynamics: Dynamics, states: Array, t0: Array
) -> tuple[Array, Array]:
    """chi2 (trials, k) of candidate states (trials, k, 6), and each trial's measurement count."""
    trial, slot = np.nonzero(np.isfinite(states[..., 0]))
    linear = linearise(seen, trial, dynamics, dynamics.orbits(states[trial, slot]), t0[trial])
    chi2, count = nans(*states.shape[:2]), np.zeros(len(states))
    chi2[trial, slot], count[trial] = linear.chi2, linear.measurement_count
    return chi2, count
