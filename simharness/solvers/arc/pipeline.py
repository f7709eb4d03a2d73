"""The whole estimator: from sightings alone to orbits and burns, under the likeliest dynamics."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simharness.astro.propagation.dynamics import Dynamics
from simharness.estimation.arc.fit import FitSettings, fit_arc
from simharness.estimation.arc.path import ReferencePath
from simharness.estimation.parameters import FitModel
from simharness.estimation.priors import BurnPrior
from simharness.estimation.search.components import USUAL_FORCES
from simharness.measurements.observations import Observations
from simharness.solvers.arc.assess import ArcOutcome
from simharness.solvers.arc.association import Association, LinkedTracks
from simharness.solvers.arc.segments import PARTING_COST, Segment, segments_of

#: A dated file that names no dynamics is of the real world, unless a simpler one fits it better.
WORLDS = ("precise", "two-body", "full")


def _cheap(dynamics: Dynamics) -> Dynamics:
    model = "j2-drift" if dynamics.has("j2") else "two-body"
    return Dynamics(model, mu=dynamics.mu, radius_km=dynamics.radius_km, j2=dynamics.j2)


def _is_usual(segments: list[Segment]) -> bool:
    history = segments[0].history
    return (
        len(segments) == 1
        and history is not None
        and history.converged
        and history.excess_force < USUAL_FORCES
    )


def _merit(segments: list[Segment]) -> tuple[int, float]:
    fitted = [segment for segment in segments if segment.is_within(np.inf)]
    return sum(len(x.sightings) for x in fitted), sum(x.score for x in fitted) - PARTING_COST * len(
        segments
    )


def _from_hint(obs: Observations, hint: ReferencePath, settings: FitSettings) -> list[Segment]:
    found = fit_arc(obs, replace(hint, dynamics=settings.model.dynamics), settings)
    return [Segment(np.arange(obs.count), found)]


def _likeliest(
    obs: Observations, worlds: Sequence[FitSettings], hint: ReferencePath | None = None
) -> tuple[FitSettings, list[Segment]]:
    found = [(worlds[0], _from_hint(obs, hint, worlds[0]))] if hint else []
    if found and _is_usual(found[0][1]):
        return found[0]
    pieces: dict[Dynamics, list[LinkedTracks]] = {}
    for settings in worlds:  # one that takes more pieces than another does cannot be the right one
        if (cheap := _cheap(settings.model.dynamics)) not in pieces and not any(
            len(x) == 1 for x in pieces.values()
        ):
            settings.progress(f"Linking {len(obs.track_names):,} tracks")
            pieces[cheap] = Association(obs, cheap).pieces()
    for settings in worlds:
        if (cheap := _cheap(settings.model.dynamics)) not in pieces:
            pieces[cheap] = Association(obs, cheap).pieces()
        if len(pieces[cheap]) <= min(map(len, pieces.values())):
            segments = segments_of(obs, pieces[cheap], cheap, settings)
            # A simpler world is a simulation's, in which its forces are exact.
            if (
                settings is worlds[0]
                or not found
                or not any(x.history and x.history.excess_force for x in segments)
            ):
                found.append((settings, segments))
                if _is_usual(segments):
                    break
    return max(found, key=lambda x: _merit(x[1]))


def worlds_for(
    obs: Observations,
    dynamics: Any,
    estimate: Any,
    prior: BurnPrior | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> list[FitSettings]:
    """The models to try, in order: the one that is named, or else each that a file may be of."""
    named = dynamics or obs.dynamics or (None if obs.epoch else "two-body")
    prior = prior or BurnPrior(textbook=not obs.epoch)
    return [
        FitSettings(FitModel.of(name, estimate, obs.epoch), prior, progress)
        for name in ([named] if named else WORLDS)
    ]


def reconstructed(
    obs: Observations, worlds: Sequence[FitSettings], hint: ReferencePath | None = None
) -> ArcOutcome:
    """For one trial. The later worlds are tried only if the first needs unusual forces."""
    obs = obs.as_made()
    with np.errstate(all="ignore"):
        return ArcOutcome(obs, *_likeliest(obs, worlds, hint))
