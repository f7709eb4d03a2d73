"""The true path of every trial in a block."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from simharness.arrays import VELOCITY, Array
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.layout import DRAG, PER_BURN, RADIATION, burns_of
from simharness.astro.propagation.tle import Tle
from simharness.astro.twobody.elements import to_states
from simharness.truth.draws import Trials, blocked, common, flat
from simharness.truth.populations import in_view


@dataclass(frozen=True)
class Truth:
    """Arrays are in the form that ``Trials`` describes."""

    dynamics: Dynamics
    orbits: Array  # rows of parameters, with their burns in time order
    t0: Array
    tle: Tle | None = None  # if SGP4 moves it

    @property
    def burns(self) -> Array:
        """(cells, trials, count, 4) of R, T, N and time."""
        return burns_of(self.orbits)

    def rows(self, shape: tuple[int, ...], index: Array) -> Truth:
        """Some rows of the flattened block, as the trials of one cell."""
        return replace(
            self, orbits=flat(self.orbits, shape)[None, index], t0=flat(self.t0, shape)[None, index]
        )

    def states(self, t_s: Array) -> Array:
        """At times (cells, trials, n). NaN once the orbit has met the ground."""
        if self.tle:
            assert self.dynamics.epoch is not None
            return self.tle.states(self.dynamics.epoch, t_s)
        shape = common(self.orbits, self.t0, t_s)
        orbits, t0, times = (flat(x, shape) for x in (self.orbits, self.t0, t_s))
        return blocked(self.dynamics.states(orbits, t0, times, solid=True), shape)


def _from_elements(trials: Trials) -> Array:
    e, angles = (
        np.abs(trials["orbit.e"]),
        trials.vector(*(f"orbit.{x}_deg" for x in ("i", "raan", "argp", "nu"))),
    )
    p = trials["orbit.a_km"] * (1 - e * e) + trials["orbit.p_km"]
    elements = np.empty((*common(p, angles), 6))
    elements[..., 0], elements[..., 1], elements[..., 2:] = p, e, np.radians(angles)
    elements[~((elements[..., 0] > 0) & (1 + e * np.cos(elements[..., 5]) > 0))] = np.nan
    return to_states(elements)


def _start(trials: Trials, epoch: Epoch, view: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    """States, and the time at which they hold."""
    orbit = trials.settings.orbit
    if orbit.population:
        t0, site, elevation = view
        shape = common(site, elevation, trials.index[None])
        given = (flat(x, shape) for x in (trials.index[None], site, elevation))
        return blocked(in_view(orbit.population, trials.key("population"), *given), shape), t0
    t0 = np.full((1, 1), Epoch.parse(orbit.epoch).since(epoch) if orbit.epoch else 0.0)
    if orbit.tle:
        return orbit.as_tle().states(epoch, t0), t0
    if orbit.r_km:
        return trials.vector(
            *(f"orbit.{name}.{k}" for name in ("r_km", "v_km_s") for k in range(3))
        ), t0
    return _from_elements(trials), t0


def truth_of(trials: Trials, epoch: Epoch, view: tuple[Array, Array, Array]) -> Truth:
    """``view`` is the time, the site and the least elevation at which a population is in view."""
    settings = trials.settings
    dynamics, (states, t0) = settings.dynamics.dynamics(epoch), _start(trials, epoch, view)
    burns = np.zeros((1, 1, 0, PER_BURN))
    if count := len(settings.maneuvers):
        parts = ("dv_rtn_m_s.0", "dv_rtn_m_s.1", "dv_rtn_m_s.2", "at_s")
        burns = trials.vector(*(f"maneuvers.{k}.{part}" for k in range(count) for part in parts))
        burns = burns.reshape(*burns.shape[:2], count, PER_BURN) / [1000, 1000, 1000, 1]
        burns = np.take_along_axis(
            burns, np.argsort(burns[..., VELOCITY], axis=2, kind="stable"), axis=2
        )
    body = np.abs(trials.vector("dynamics.drag_m2_kg", "dynamics.radiation_m2_kg"))
    orbits = dynamics.orbits(np.broadcast_to(states, (*common(states, body), 6)), burns)
    orbits[..., DRAG], orbits[..., RADIATION] = (
        body[..., 0] * dynamics.has("drag"),
        body[..., 1] * dynamics.has("radiation"),
    )
    return Truth(
        dynamics, orbits, t0, settings.orbit.as_tle() if settings.dynamics.model == "sgp4" else None
    )
