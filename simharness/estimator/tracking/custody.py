"""Beginning to follow an object whose orbit is known, and telling when one is being lost."""

from __future__ import annotations

import numpy as np

from simharness.arrays import POSITION, Array, lengths
from simharness.astro.constants import DAY
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.start import Start
from simharness.estimator.known_orbit import element_set_root
from simharness.estimator.priors import WAITING_S
from simharness.estimator.tracking.assign import settle
from simharness.estimator.tracking.pool import tracking_dynamics
from simharness.estimator.tracking.predict import belief_in, predicted
from simharness.estimator.tracking.state import Belief, Target, TrackerState

#: An object's reach is so many sigmas under all but this share of what it may have done.
REACH_SIGMAS, LEFT_OUT = 2.0, 0.1
#: With no neighbour, it fades once its reach is this share of its radius: about a wide field.
LONELY_SHARE = 0.03


def begin(state: TrackerState, key: str, start: Start, dynamics: Dynamics) -> None:
    """An orbit with no covariance is taken to be as good as an element set."""
    assert start.epoch and dynamics.epoch
    root = element_set_root(start.state, 0.0, dynamics.mu)
    covariance = root @ root.T if start.covariance is None else start.covariance
    belief = belief_in(dynamics.orbits(start.state), covariance, start.epoch.since(dynamics.epoch))
    settle(state, key, Target((), belief))


def _place_and_reach(belief: Belief, dynamics: Dynamics, t_s: float) -> Array:
    found = predicted(belief, dynamics, np.array([t_s]))
    sigmas = np.sqrt(np.trace(found.covariances[..., POSITION, POSITION], axis1=-2, axis2=-1))
    order = np.argsort(sigmas, axis=None)
    held = np.cumsum(np.exp(found.log_weights.flat[order]))
    reach_km = REACH_SIGMAS * sigmas.flat[order[np.searchsorted(held, (1 - LEFT_OUT) * held[-1])]]
    return np.append(found.orbits[0, 0, POSITION], reach_km)


def fading(state: TrackerState, dynamics: Dynamics) -> list[str]:
    """The objects that have gone unseen for so long that they could be taken for a neighbour."""
    from scipy.spatial import KDTree  # slow to import

    beliefs = {key: x.belief for key, x in state.targets.items() if x.belief and x.tracks}
    unseen_s = {
        key: state.until_s - max(track.end_s for track in state.targets[key].tracks)
        for key in beliefs
    }
    if max(unseen_s.values(), default=0.0) < DAY:
        return []
    recent = [key for key in beliefs if unseen_s[key] < WAITING_S]
    with np.errstate(all="ignore"):  # an orbit that has decayed has NaN
        found = {
            key: _place_and_reach(beliefs[key], tracking_dynamics(dynamics), state.until_s)
            for key in recent
        }
    flying = {key: x for key, x in found.items() if np.isfinite(x).all()}
    table = np.reshape(list(flying.values()), (-1, 4))
    apart_km = KDTree(table[:, POSITION]).query(table[:, POSITION], 2)[0][:, 1]
    is_clear = table[:, 3] < np.minimum(apart_km, LONELY_SHARE * lengths(table))
    held = {key for key, clear in zip(flying, is_clear, strict=True) if clear}
    return [key for key in beliefs if key not in held and unseen_s[key] > DAY]
