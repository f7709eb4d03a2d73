"""One given orbit, with any impulses that its file plans."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simharness.arrays import BURN_TIME, DV, POSITION, VELOCITY, Array, lengths, rtn_axes, units
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.tle import Tle


class Impulse(NamedTuple):
    t_s: float
    dv_km_s: Array
    frame: str = "RTN"  # or TNW or GCRF


@dataclass(frozen=True)
class Start:
    state: Array
    epoch: Epoch | None = None
    t_s: float = 0.0  # of the state, where there is no epoch
    impulses: tuple[Impulse, ...] = ()
    tle: Tle | None = None
    drag_m2_kg: float | None = None
    radiation_m2_kg: float | None = None
    name: str = ""

    @classmethod
    def from_tle(cls, tle: Tle, name: str = "") -> Start:
        state = tle.states(tle.epoch, np.zeros(1))[0]
        return cls(state, tle.epoch, tle=tle, name=name or tle.line1[2:7])

    @property
    def coefficients(self) -> dict[str, float]:
        stated = {"drag_m2_kg": self.drag_m2_kg, "radiation_m2_kg": self.radiation_m2_kg}
        return {name: value for name, value in stated.items() if value is not None}

    def burns(self, dynamics: Dynamics, t0: float) -> Array:
        """(count, 4) of R, T, N and time, with the state at ``t0``.

        Turning an impulse into RTN takes the orbit before it, so they are resolved outwards.
        """
        impulses = sorted(self.impulses, key=lambda impulse: impulse.t_s)
        burns = np.array([[0.0, 0.0, 0.0, t0 + x.t_s] for x in impulses]).reshape(-1, 4)
        for k in sorted(range(len(burns)), key=lambda k: abs(impulses[k].t_s)):
            _, dv, frame = impulses[k]
            if frame == "RTN":
                burns[k, DV] = dv
                continue
            state = dynamics.states(
                dynamics.orbits(self.state[None], burns), t0, burns[None, k, BURN_TIME, None]
            )[0, 0]
            inertial, before = np.zeros(3), state.copy()
            for _ in range(30):  # one pass is enough, unless the state is the one after the burn
                before[VELOCITY] = state[VELOCITY] - inertial * (impulses[k].t_s < 0)
                along, normal = units(before[VELOCITY]), rtn_axes(before)[2]
                inertial = (
                    dv
                    if frame == "GCRF"
                    else dv @ np.array([along, np.cross(normal, along), normal])
                )
            burns[k, DV] = rtn_axes(before) @ inertial
        return burns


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
