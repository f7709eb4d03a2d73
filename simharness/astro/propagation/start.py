"""One given orbit, with the dynamics and the burns that its file gives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from simharness.arrays import BURN_TIME, DV, POSITION, VELOCITY, Array, lengths, rtn_axes, tnw_axes
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.element_set import ElementSet
from simharness.astro.propagation.layout import DURATION, FRAME, IN_GCRF, PER_BURN
from simharness.astro.propagation.tabulated import TabulatedOrbit
from simharness.astro.twobody.elements import apsides
from simharness.errors import warn

#: Where these settings are given, they hold under any model.
_OF_ANY_MODEL = ("drag_m2_kg", "radiation_m2_kg", "mu", "radius_km", "j2")
#: Each pass shrinks the error of an earlier impulse's frame by its Δv over the orbital speed.
FRAME_PASSES = 30
#: The velocity stays within this angle of the transverse axis if e is under it.
NEARLY_CIRCULAR = 0.01


#: The Sun takes away anything that is much beyond the Earth's Hill sphere, in km.
HELD_KM = 3e6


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
    #: What gives the states, if the file is more than one state.
    path: ElementSet | TabulatedOrbit | None = None
    #: Settings of ``Dynamics``: all of them in our own files, and any coefficients in others.
    dynamics: Mapping[str, Any] = field(default_factory=dict)
    name: str = ""

    covariance: Array | None = None  # (6, 6), of the state
    samples: Array | None = None  # (n, 6), where the doubt is too wide for a covariance
    #: What a fit found that its forces lack, as ``estimator.growth`` names it. None if unknown.
    force_errors: Mapping[str, float] | None = None

    @classmethod
    def on(cls, path: ElementSet | TabulatedOrbit, epoch: Epoch) -> Start:
        return cls(path.states(epoch, np.zeros(1))[0], epoch, path=path, name=path.name)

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
        axes = np.eye(3) if burn.frame == "GCRF" else tnw_axes(before)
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


def in_metres(size_km: float) -> str | None:
    """The words of a suspicion that an orbit's size was given in metres."""
    if size_km < HELD_KM:
        return None
    return (
        f"is {size_km:,.0f} km, which is farther than the Earth can hold a satellite; if that is "
        f"in metres, give {size_km / 1000:.10g}"
    )
