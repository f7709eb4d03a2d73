"""A burn between a known orbit and the first sighting.

The arc is begun at that orbit's own time, by a sighting that measures nothing. The time up to the
first real one is then a gap like any other.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from simharness.arrays import STATE
from simharness.estimator.arc.fit import ArcFit, FitSettings, fit_arc
from simharness.estimator.arc.path import ReferencePath
from simharness.estimator.arc.residuals import SightingResiduals
from simharness.estimator.known_orbit import KnownOrbit
from simharness.estimator.priors import WAITING_S
from simharness.estimator.satellite.restart import Restart
from simharness.estimator.satellite.result import ArcResult, Coast
from simharness.measurements.observations import Observations


def _begun_at(obs: Observations, t_s: float) -> Observations:
    times: dict[str, Any] = {"t_s": np.array([[t_s]]), "track": np.array([len(obs.track_names)])}
    blank = replace(obs.sightings([0]), **times)
    measured = ("direction", "range_km", "range_rate_km_s", "direction_rate_rad_s")
    nothing = {x: np.nan * value for x in measured if (value := getattr(blank, x)) is not None}
    return replace(blank, track_names=(*obs.track_names, ""), **nothing).followed_by(obs)


def with_lead_in(
    obs: Observations, settings: FitSettings, last: Restart | None = None
) -> ArcFit | None:
    """The fit from the time of the known orbit on, if it has a burn before the first sighting."""
    known, dynamics, first_s = settings.known_orbit, settings.model.dynamics, float(obs.t_s[0, 0])
    if not known or not 0 < first_s - known.since_s < WAITING_S:
        return None
    back = np.array([[known.since_s]])
    states, partials = dynamics.partials(dynamics.orbits(known.state[None]), first_s, back)
    earlier = KnownOrbit(states[0, 0], partials[0, 0, STATE].T @ known.root)
    path = ReferencePath.through(dynamics, earlier.state, known.since_s)
    path, events = (
        last.start(dynamics, known.since_s, float(obs.t_s[0, -1])) if last else (path, [])
    )
    fit = fit_arc(
        _begun_at(obs, known.since_s), path, replace(settings, known_orbit=earlier), events
    )
    return fit if fit and fit.converged and any(x.t_s < first_s for x in fit.burns) else None


def without_blank(result: ArcResult) -> ArcResult:
    """Without the sighting that began a lead-in, if it has one."""
    if result.obs.made()[0, 0]:
        return result

    def shifted(coast: Coast) -> Coast:
        return coast._replace(sightings=coast.sightings[coast.sightings > 0] - 1)

    return replace(
        result,
        obs=replace(result.obs.sightings(slice(1, None)), track_names=result.obs.track_names[:-1]),
        coasts=tuple(map(shifted, result.coasts)),
        last=shifted(result.last),
        residuals=SightingResiduals(*(x[1:] for x in result.residuals)),
        states=result.states[1:],
        noise_rad=result.noise_rad[1:],
    )
