"""One given orbit, with the dynamics and the burns that its file gives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from simharness.arrays import BURN_TIME, DV, POSITION, VELOCITY, Array, lengths, rtn_axes, units
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.layout import DURATION, FRAME, IN_GCRF, PER_BURN
from simharness.astro.propagation.tle import Tle
from simharness.astro.twobody.elements import apsides
from simharness.errors import warn

#: Where these settings are given, they hold under any model.
_OF_ANY_MODEL = ("drag_m2_kg", "radiation_m2_kg", "mu", "radius_km", "j2")
#: Each pass shrinks the error of an earlier impulse's frame by its Δv over the orbital speed.
FRAME_PASSES = 30
#: The velocity stays within this angle of the transverse axis if e is under it.
NEARLY_CIRCULAR = 0.01


class PlannedBurn(NamedTuple):
    t_s: float  # of its middle
    dv_km_s: Array
    frame: str = "RTN"  # or TNW or GCRF; a finite burn's thrust is held in this frame
    duration_s: float = 0.0


@dataclass(frozen=True)
class Start:
    state: Array
    epoch: Epoch | None = None
    t_s: float = 0.0  # of the state, where there is no epoch
    planned: tuple[PlannedBurn, ...] = ()
    tle: Tle | None = None
    #: Settings of ``Dynamics``: all of them in our own files, and any coefficients in others.
    dynamics: Mapping[str, Any] = field(default_factory=dict)
    name: str = ""

    @classmethod
    def from_tle(cls, tle: Tle, name: str = "") -> Start:
        state = tle.states(tle.epoch, np.zeros(1))[0]
        return cls(state, tle.epoch, tle=tle, name=name or tle.line1[2:7])

    def dynamics_under(self, chosen: Mapping[str, Any]) -> dict[str, Any]:
        """The orbit's own settings, with a user's laid over them."""
        chosen = {name: value for name, value in chosen.items() if value is not None}
        same = "model" not in chosen or chosen["model"] == self.dynamics.get("model")
        return {
            name: x for name, x in self.dynamics.items() if same or name in _OF_ANY_MODEL
        } | chosen

    def burns(self, dynamics: Dynamics, t0: float) -> Array:
        """Rows as ``layout`` describes, with the state at ``t0``. Impulses are given in RTN.

        Turning a burn into RTN takes the orbit before it, so they are resolved outwards.
        """
        planned = sorted(self.planned, key=lambda burn: burn.t_s)
        burns = np.zeros((len(planned), PER_BURN))
        burns[:, BURN_TIME] = [t0 + burn.t_s for burn in planned]
        for k in sorted(range(len(burns)), key=lambda k: abs(planned[k].t_s)):
            _, dv, frame, duration = planned[k]
            if duration and frame == "GCRF":
                burns[k, FRAME] = IN_GCRF
            elif frame != "RTN":
                orbit = dynamics.orbits(self.state[None], burns)
                state = dynamics.states(orbit, t0, burns[None, k, BURN_TIME, None])[0, 0]
                dv = _in_rtn(planned[k], state, dynamics.mu)
            burns[k, DV], burns[k, DURATION] = dv, duration
        return burns


def _in_rtn(burn: PlannedBurn, state: Array, mu: float) -> Array:
    """``state`` is at the burn's time, and for a burn before the start it includes the burn."""
    perigee, apogee = apsides(state, mu)
    if burn.duration_s and apogee - perigee > 2 * NEARLY_CIRCULAR * perigee:
        warn("a finite TNW burn is held in RTN at its middle direction; split it if it is long")
    inertial, before = np.zeros(3), state.copy()
    for _ in range(FRAME_PASSES):
        before[VELOCITY] = state[VELOCITY] - inertial * (burn.t_s < 0)
        along, (_, _, normal) = units(before[VELOCITY]), rtn_axes(before)
        axes = np.eye(3) if burn.frame == "GCRF" else [along, np.cross(normal, along), normal]
        inertial = burn.dv_km_s @ axes
    return rtn_axes(before) @ inertial


def state_fault(state: Array) -> str | None:
    """Why a position and velocity describe no orbit, if they do not."""
    if not (np.abs(state[POSITION]) < 1e12).all() or not (np.abs(state[VELOCITY]) < 1e3).all():
        return "the state is not finite or is far too large; give km and km/s"
    if not lengths(np.cross(state[POSITION], state[VELOCITY])) > 1e-9 * lengths(
        state[POSITION]
    ) * lengths(state[VELOCITY]):
        return (
            "the state has no angular momentum, so no orbit plane; check the position and velocity"
        )
    return None
