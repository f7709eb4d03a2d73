"""A state as users see it."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from simharness.arrays import POSITION, VELOCITY, Array
from simharness.astro.constants import MU
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.start import in_metres, state_fault
from simharness.astro.twobody.elements import conic_fault, to_elements, to_states
from simharness.display import Displayed, columns_from
from simharness.errors import InputError, quoted, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ELEMENTS = ("a_km", "e", "i_deg", "raan_deg", "argp_deg", "nu_deg")
AXES = ("x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s")


@dataclass(frozen=True, repr=False)
class State(Displayed):
    """A position and velocity in GCRF."""

    r_km: Array
    v_km_s: Array
    mu: float = MU

    @classmethod
    def of(cls, vector: Array, mu: float = MU) -> State:
        return cls(np.array(vector[POSITION]), np.array(vector[VELOCITY]), mu)

    @property
    def vector(self) -> Array:
        return np.concatenate([self.r_km, self.v_km_s], axis=-1)

    @property
    def elements(self) -> dict[str, float]:
        values = to_elements(self.vector, self.mu)
        return dict(
            zip(ELEMENTS, [*values[:2].tolist(), *np.degrees(values[2:]).tolist()], strict=True)
        )

    def _summary(self) -> str:
        a, e, i, *_ = self.elements.values()
        return f"a = {a:,.3f} km, e = {e:.6f}, i = {i:.4f} deg"

    def _columns(self) -> dict[str, Any]:
        return columns_from((*AXES, *ELEMENTS), [state_cells(self)])

    def plot(self, path: str | Path | None = None, *, three_d: bool = False) -> Figure:
        """Draw its two-body orbit."""
        from simharness.report.orbits.maneuvers import draw_orbits

        return draw_orbits(path, Dynamics(mu=self.mu), [(0.0, self.vector)], (), three_d)

    def to_dict(self) -> dict[str, Any]:
        return strict({"r_km": self.r_km, "v_km_s": self.v_km_s, "elements": self.elements})


def state_dict(state: State | None) -> dict[str, Any]:
    return state.to_dict() if state else {"r_km": None, "v_km_s": None, "elements": None}


def state_cells(state: State | None) -> list[float]:
    """The values under ``AXES`` and ``ELEMENTS``."""
    return [*state.vector.tolist(), *state.elements.values()] if state else [math.nan] * 12


def strict(value: Any) -> Any:
    """Plain data for strict JSON, with None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def numbers_of(given: Any, flag: str, names: str) -> Array:
    """A list of numbers, from a sequence or from text with commas."""
    try:
        parts = re.split(r"\s*,\s*|\s+", given.strip(" []()")) if isinstance(given, str) else given
        values = np.array(parts, dtype=float).ravel()
    except (TypeError, ValueError):
        values = np.zeros(0)
    if len(values) != names.count(",") + 1 or not (np.abs(values) < 1e12).all():
        count = names.count(",") + 1
        raise InputError(f"{flag} is {quoted(given)}; give {count} finite numbers as {names}")
    return values


def from_elements(elements: Array, flag: str, mu: float) -> Array:
    """The state of a, e and four angles in degrees."""
    a, e, inclination = elements[:3]
    if fault := conic_fault(a, e, math.radians(elements[5])):
        raise InputError(f"{flag}: {fault.replace('give p_km or a state, or ', '')}")
    if not 0 <= inclination <= 180:
        raise InputError(f"{flag}: i = {inclination:g} deg is no inclination; give 0 to 180")
    if mu == MU and (words := in_metres(a)):
        warn(f"{flag}: a {words}")
    return to_states(np.array([a * (1 - e * e), e, *np.radians(elements[2:])]), mu)


def given_state(state: Any, elements: Any, mu: float) -> Array:
    """From whichever of the two is given."""
    if elements is not None:
        if isinstance(elements, Mapping):
            elements = [elements.get(name) for name in ELEMENTS]
        values = numbers_of(elements, "--elements", "a,e,i,raan,argp,nu")
        return from_elements(values, "--elements", mu)
    vector = numbers_of(getattr(state, "vector", state), "--state", "x,y,z,vx,vy,vz")
    if fault := state_fault(vector):
        raise InputError(f"--state: {fault}")
    return vector


def check_mu(mu: float) -> None:
    if not 0 < mu < math.inf:
        raise InputError(f"--mu is {mu}; give a positive number, in km^3/s^2")


def rows_from(columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A table as plain data, with one mapping for each row."""
    rows = zip(*strict(dict(columns)).values(), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]
