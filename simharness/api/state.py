"""A state as users see it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import MU
from simharness.astro.elements import to_elements

ELEMENTS = ("a_km", "e", "i_deg", "raan_deg", "argp_deg", "nu_deg")
AXES = ("x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s")


@dataclass(frozen=True)
class State:
    """A position and velocity in GCRF."""

    r_km: Array
    v_km_s: Array
    mu: float = MU

    @classmethod
    def of(cls, vector: Array, mu: float = MU) -> State:
        return cls(np.array(vector[:3]), np.array(vector[3:6]), mu)

    @property
    def vector(self) -> Array:
        return np.concatenate([self.r_km, self.v_km_s])

    @property
    def elements(self) -> dict[str, float]:
        values = to_elements(self.vector, self.mu)
        return dict(
            zip(ELEMENTS, [*values[:2].tolist(), *np.degrees(values[2:]).tolist()], strict=True)
        )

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
