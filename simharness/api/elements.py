"""``elements``: a state and its elements, each from the other, and what follows from them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from simharness.api.state import State, check_mu, given_state, strict
from simharness.arguments import public
from simharness.arrays import POSITION, VELOCITY, lengths
from simharness.astro.constants import MU
from simharness.astro.twobody.elements import periods
from simharness.errors import InputError

_DERIVED = ("period_s", "perigee_km", "apogee_km", "energy_km2_s2", "angular_momentum_km2_s")


@dataclass(frozen=True, repr=False)
class OrbitFigures(State):
    """A state, with the figures of its two-body orbit. An open one has no period or apogee: NaN."""

    @property
    def energy_km2_s2(self) -> float:
        """For each unit of mass, as the angular momentum is."""
        return float(self.v_km_s @ self.v_km_s / 2 - self.mu / lengths(self.r_km))

    @property
    def angular_momentum_km2_s(self) -> float:
        return float(lengths(np.cross(self.r_km, self.v_km_s)))

    @property
    def _closed(self) -> bool:
        return 0 < self.elements["a_km"] < math.inf

    @property
    def period_s(self) -> float:
        return float(periods(self.vector, self.mu)) if self._closed else math.nan

    @property
    def perigee_km(self) -> float:
        """A radius, not a height."""
        return self.angular_momentum_km2_s**2 / self.mu / (1 + self.elements["e"])

    @property
    def apogee_km(self) -> float:
        return 2 * self.elements["a_km"] - self.perigee_km if self._closed else math.nan

    def _columns(self) -> dict[str, Any]:
        return super()._columns() | {name: [getattr(self, name)] for name in _DERIVED}

    def to_dict(self) -> dict[str, Any]:
        """What ``elements --json`` prints."""
        return super().to_dict() | strict({name: getattr(self, name) for name in _DERIVED})


@public
def elements(state: Any = None, *, elements: Any = None, mu: float = MU) -> OrbitFigures:
    """Give one of the two forms.

    state: a ``State``, or x, y, z, vx, vy, vz in km and km/s.
    elements: a in km, e, and i, raan, argp and nu in degrees.
    """
    check_mu(mu)
    if (state is None) == (elements is None):
        raise InputError("give one orbit: --state or --elements")
    vector = given_state(state, elements, mu)
    return OrbitFigures(vector[POSITION], vector[VELOCITY], mu)
