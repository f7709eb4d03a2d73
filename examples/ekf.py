"""An extended Kalman filter, as an arc solver that uses only the public toolkit."""

import numpy as np

import simharness
from simharness import toolkit

#: The filter starts this unsure of its first guess, in km and km/s.
START_SIGMAS = np.array([100.0] * 3 + [0.1] * 3)
#: Its orbit does not fit if the innovations are over this many sigmas, in RMS.
MOST_RMS = 3.0


def filtered(obs, state, dynamics):
    """From a state at the first sighting to the last, with the covariance and the misfit."""
    root, t0, misfits = np.diag(START_SIGMAS), obs.t_s[0], []  # the covariance is root @ root.T
    for k, t in enumerate(obs.t_s):
        state, phi = toolkit.transitions(state, t0, t, dynamics, obs.epoch)
        root, t0, change = phi @ root, t, np.zeros(6)
        seen = toolkit.measurements(obs, state, k)
        for residual, sigma, h in zip(seen.residual, seen.sigma, seen.partials, strict=True):
            f = h @ root  # Potter's update, one scalar at a time
            variance, innovation = f @ f + sigma**2, residual - h @ change
            gain = root @ f / variance
            change += gain * innovation
            root = root - np.outer(gain, f) / (1 + sigma / np.sqrt(variance))
            misfits.append(innovation**2 / variance)
        state = state + change
    return state, root @ root.T, np.sqrt(np.mean(misfits))


@simharness.solver(kind="arc", covariance=True, cost_us=30_000)
def ekf(obs, dynamics="two-body", passes=3):
    """An extended Kalman filter with no process noise, run again from its own answer."""
    first = simharness.solve(obs, dynamics=dynamics).tracks[0]
    if first.state is None:
        return None
    state, t = first.state, first.t_s
    for _ in range(passes):
        start = toolkit.states_at(state, t, obs.t_s[0], dynamics, obs.epoch)
        (state, covariance, misfit), t = filtered(obs, start, dynamics), obs.t_s[-1]
        if not np.isfinite(state).all():
            return None
    status = "ok" if misfit < MOST_RMS else "implausible"
    return simharness.ArcEstimate(state, t, dynamics, status=status, covariance=covariance)
