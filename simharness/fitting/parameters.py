"""Which parameters of an orbit a fit solves for, with their priors and bounds."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from simharness.arrays import STATE, STATE_SIZE, Array
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.layout import COASTING, COEFFICIENTS, DRAG, RADIATION, OrbitLayout
from simharness.errors import InputError, quoted, suggestion

#: Where each coefficient sits, and its prior sigma in m^2/kg: wide enough for most satellites.
COEFFICIENT_SIGMAS = {"drag": (DRAG, 0.1), "radiation": (RADIATION, 0.1)}
STATE_ONLY = COASTING.mask(STATE)


@dataclass
class SolveFor:
    """Arrays (rows, parameters), in the order of an ``OrbitLayout``."""

    free: Array
    mean: Array
    weight: Array  # the inverse of the prior's sigma; 0 for no prior
    window: Array  # (rows, burns, 2): the earliest and latest time of each burn

    @classmethod
    def of(
        cls,
        orbits: Array,
        dynamics: Dynamics,
        estimate: Iterable[str] = (),
        window: Array | None = None,
    ) -> SolveFor:
        """The state and the impulses, any named coefficients, and burn times within windows."""
        layout = OrbitLayout.of(orbits)
        free = np.tile(layout.mask(STATE, *map(layout.dv, range(layout.burns))), (len(orbits), 1))
        weight, mean = np.zeros(orbits.shape), orbits.copy()
        mean[:, COEFFICIENTS] = dynamics.orbits(np.zeros(STATE_SIZE))[COEFFICIENTS]
        for name in filter(dynamics.has, estimate):
            column, sigma = COEFFICIENT_SIGMAS[name]
            free[:, column], weight[:, column] = True, 1 / sigma
        if window is None:
            window = np.repeat(orbits[:, layout.times, None], 2, axis=2)
        width = window[..., 1] - window[..., 0]
        free[:, layout.times] = width > 0
        # A prior as wide as the window keeps the time of a vanishing burn solvable.
        weight[:, layout.times] = 1 / np.where(width > 0, width, np.inf)
        return cls(free, mean, weight, window)


@dataclass(frozen=True)
class FitModel:
    """Dynamics, and which of their coefficients a fit estimates."""

    dynamics: Dynamics
    estimate: tuple[str, ...] = ()

    @classmethod
    def of(cls, dynamics: Any, estimate: Any, epoch: Epoch | None) -> FitModel:
        names = tuple(estimate) if isinstance(estimate, list | tuple) else (estimate,)
        for name in names:
            if name not in tuple(COEFFICIENT_SIGMAS):
                raise InputError(
                    f"cannot estimate {quoted(name)}; {suggestion(name, COEFFICIENT_SIGMAS)}"
                )
        return cls(Dynamics.of(dynamics, epoch), names)

    def solve_for(self, orbits: Array, window: Array | None = None) -> SolveFor:
        return SolveFor.of(orbits, self.dynamics, self.estimate, window)
