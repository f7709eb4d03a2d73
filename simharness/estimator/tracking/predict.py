"""Predict: carry an object to other times, with and without a burn since it was last seen.

An impulse with the covariance S, at a time t that is anywhere in the gap, adds to the state at T

    Q = mean over t of B(t) S B(t)',    B(t) = d state(T) / d velocity(t) in RTN.

The forces that the dynamics lack add the same, with an S that grows with the gap.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from simharness.arrays import STATE, STATE_SIZE, VELOCITY, Array, rtn_axes
from simharness.astro.constants import DAY, MU
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.element_set import ElementSet
from simharness.astro.propagation.layout import COASTING, COEFFICIENTS, DRAG
from simharness.astro.twobody.elements import periods
from simharness.estimator import priors
from simharness.estimator.known_orbit import element_set_root
from simharness.estimator.tracking.pool import unknown_force
from simharness.estimator.tracking.state import Belief

#: A gap is sampled at about this many times in a revolution, and at so many at most. The first is
#: no whole number, so that the samples fall all round the orbit.
NODES_PER_REVOLUTION, MOST_NODES = 12.7, 300
#: An object is quiet, or has made one kind of burn.
KINDS = 1 + len(priors.TRACKED_BURNS)


class Prediction(NamedTuple):
    """At m times, for each part of a belief and each kind of thing that the object has done."""

    t_s: Array
    orbits: Array  # (m, parts, 8)
    covariances: Array  # (m, parts, kinds, 8, 8)
    log_weights: Array  # (m, parts, kinds)


def with_coefficients(covariance: Array) -> Array:
    """A covariance of states (..., 6, 6), with that of coefficients of which nothing is known."""
    out = np.zeros((*covariance.shape[:-2], COASTING.size, COASTING.size))
    out[..., STATE, STATE] = covariance
    out[..., COEFFICIENTS, COEFFICIENTS] = priors.COEFFICIENT_SPREAD**2 * np.eye(2)
    return out


def belief_in(orbit: Array, covariance: Array, t_s: float) -> Belief:
    """From an orbit and the covariance of its state, which may be worse than it says."""
    factors, weights = priors.ELEMENT_SET_FACTORS
    covariances = with_coefficients(covariance * factors[:, None, None] ** 2)
    return Belief(
        t_s, np.tile(orbit, (len(factors), 1)), covariances, np.log(weights), np.zeros(KINDS)
    )


def from_element_set(entry: ElementSet, dynamics: Dynamics, epoch: Epoch, t_s: Array) -> Prediction:
    """Its heavy tails stand for any burn since its epoch."""
    states, (factors, weights) = entry.states(epoch, t_s), priors.ELEMENT_SET_FACTORS
    ages_s = t_s - entry.epoch.since(epoch)
    roots = np.array([element_set_root(x, age, MU) for x, age in zip(states, ages_s, strict=True)])
    covariances = with_coefficients((roots @ roots.mT)[:, None] * factors[:, None, None] ** 2)
    return Prediction(
        t_s,
        dynamics.orbits(states)[:, None].repeat(len(factors), axis=1),
        covariances[:, :, None],
        np.tile(np.log(weights), (len(t_s), 1))[..., None],
    )


def _log_chances(belief: Belief, gap_s: Array) -> Array:
    """(m, kinds): of no burn, and of each kind. An object's own past changes the usual rates."""
    usual = priors.HABIT_SPAN_S / (DAY * priors.TRACKED_BURNS[:, 3])
    rates = (usual + belief.burns_seen[1:]) / (priors.HABIT_SPAN_S + belief.watched_s)
    odds = np.column_stack([np.ones(len(gap_s)), np.outer(gap_s + 1.0, rates)])
    return np.log(odds / odds.sum(axis=1, keepdims=True))


def _by_impulses(nodes_s: Array, states: Array, matrices: Array, t0: float, at: Array) -> Array:
    """(m, 3, 6, 6): Q at the nodes ``at``, for a unit sigma along each of R, T and N."""
    columns = (np.linalg.inv(matrices)[..., VELOCITY] @ rtn_axes(states).mT).mT
    squares = columns[..., None] * columns[..., None, :]
    steps = (squares[1:] + squares[:-1]) / 2 * np.diff(nodes_s)[:, None, None, None]
    totals = np.cumsum(np.concatenate([0 * squares[:1], steps]), axis=0)
    start = np.searchsorted(nodes_s, t0)
    means = (totals[at] - totals[start]) / (nodes_s[at] - t0 + 1e-9)[:, None, None, None]
    return matrices[at, None] @ means @ matrices[at, None].mT


def predicted(belief: Belief, dynamics: Dynamics, t_s: Array) -> Prediction:
    """The times may lie on either side of the belief's own."""
    ends = min(t_s.min(), belief.t_s), max(t_s.max(), belief.t_s)
    period = float(np.nan_to_num(periods(belief.orbits[0], dynamics.mu), nan=DAY, posinf=DAY))
    count = min(int(NODES_PER_REVOLUTION * (ends[1] - ends[0]) / period) + 5, MOST_NODES)
    nodes_s = np.unique([*np.linspace(*ends, count), *t_s, belief.t_s])
    at, gap_s = np.searchsorted(nodes_s, t_s), np.abs(t_s - belief.t_s)
    states, partials = dynamics.partials(
        belief.orbits, belief.t_s, nodes_s[None].repeat(len(belief.orbits), axis=0),
        solid=dynamics.has("drag"), thinning_air=False,
    )  # fmt: skip
    orbits = np.repeat(belief.orbits[None], len(t_s), axis=0)
    orbits[..., STATE] = states[:, at].swapaxes(0, 1)
    transition = np.tile(np.eye(COASTING.size), (len(t_s), len(belief.orbits), 1, 1))
    transition[..., STATE, :] = partials[:, at].swapaxes(0, 1).mT
    carried = transition @ belief.covariances @ transition.mT
    by_air = transition[..., DRAG] * (2 * priors.DENSITY_ERROR * belief.orbits[:, [DRAG]])
    carried += by_air[..., None] * by_air[..., None, :]

    is_flown = np.isfinite(partials[0]).all(axis=(1, 2))
    matrices = np.where(is_flown[:, None, None], partials[0, :, STATE].mT, np.eye(STATE_SIZE))
    by_axis = _by_impulses(nodes_s, np.nan_to_num(states[0], nan=1.0), matrices, belief.t_s, at)
    burns = np.vstack([np.zeros(3), priors.TRACKED_BURNS[:, :3] / 1000]) ** 2
    missed = unknown_force(belief.orbits[0], dynamics) ** 2 * period / 4 * gap_s
    covariances = carried[:, :, None].repeat(KINDS, axis=2)
    covariances[..., STATE, STATE] += np.einsum(
        "mka,maij->mkij", burns + missed[:, None, None], by_axis
    )[:, None]
    log_weights = belief.log_weights[:, None] + _log_chances(belief, gap_s)[:, None]
    return Prediction(t_s, orbits, covariances, log_weights)
