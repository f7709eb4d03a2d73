"""A choice of force model, and propagation under it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from simharness.arrays import STATE, STATE_SIZE, Array, spread
from simharness.astro import constants as c
from simharness.astro.earth.tables import UNDATED, EarthTables, tables_for
from simharness.astro.earth.time import Epoch
from simharness.astro.forces.model import FULL, J2_ONLY, Forces
from simharness.astro.propagation.integrator import WIDTH, WORK_ROWS, tableau
from simharness.astro.propagation.layout import DRAG, RADIATION, OrbitLayout, burns_of
from simharness.astro.propagation.trajectory import accelerate, propagate
from simharness.errors import InputError, quoted, suggestion

MODELS = ("two-body", "j2-drift", "j2", "full")
FORCES = ("j2", "j3", "j4", "tesseral", "sun", "moon", "radiation", "drag")
_NO_TABLEAU = np.zeros((1, 1))


@dataclass(frozen=True)
class Dynamics:
    """A model, less any forces in ``without``. The two coefficients matter only in ``full``."""

    model: str = "two-body"
    without: tuple[str, ...] = ()
    drag_m2_kg: float = 0.02
    radiation_m2_kg: float = 0.02
    mu: float = c.MU
    radius_km: float = c.EARTH_RADIUS
    j2: float = c.J2
    #: What time 0 is. Only ``full`` needs it.
    epoch: Epoch | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.model not in MODELS:
            raise InputError(
                f"dynamics {quoted(self.model)} cannot be used here; "
                f"{suggestion(self.model, MODELS)}"
            )
        for name in self.without:
            if name not in FORCES:
                raise InputError(f"unknown force {quoted(name)}; {suggestion(name, FORCES)}")
        for name in ("drag_m2_kg", "radiation_m2_kg", "mu", "radius_km", "j2"):
            value = getattr(self, name)
            if not isinstance(value, int | float) or not 0 <= value < np.inf or not self.mu:
                raise InputError(f"{name} must be a positive number, not {quoted(value)}")

    @classmethod
    def of(cls, choice: Any, epoch: Epoch | None) -> Dynamics:
        """From a name, a mapping of this class's fields, or an instance."""
        if isinstance(choice, Mapping):
            known = [f.name for f in fields(cls) if f.name != "epoch"]
            for key in choice.keys() - set(known):
                raise InputError(f"unknown dynamics key {quoted(key)}; {suggestion(key, known)}")
            without = choice.get("without", ())
            without = tuple(without) if isinstance(without, list | tuple) else (without,)
            choice = cls(**{**choice, "without": without})
        dynamics = choice if isinstance(choice, cls) else cls(choice)
        if dynamics.model == "full" and epoch is None:
            raise InputError(
                '"full" dynamics needs dates, for the Sun and Moon; give them, or use j2'
            )
        return replace(dynamics, epoch=epoch)

    @property
    def level(self) -> int:
        return MODELS.index(self.model)

    @property
    def numerical(self) -> bool:
        return self.level >= J2_ONLY

    def has(self, force: str) -> bool:
        return force not in self.without and (
            self.level == FULL or force == "j2" and self.level > 0
        )

    def _forces(self) -> Forces:
        names = ("j2", "j3", "j4", "tesseral", "tesseral", "sun", "moon")
        values = (self.j2, c.J3, c.J4, c.C22, c.S22, c.MU_SUN, c.MU_MOON)
        on = (float(value) * self.has(name) for name, value in zip(names, values, strict=True))
        return Forces(self.level, float(self.mu), float(self.radius_km), *on)

    def _tables(self, *times: Array) -> EarthTables:
        if self.level != FULL:
            return UNDATED
        ends = [
            end.reduce(t, axis=None, initial=np.nan) for t in times for end in (np.fmin, np.fmax)
        ]
        return tables_for(self.epoch, np.array(ends), between=True)

    def orbits(self, states: Array, burns: Array | None = None) -> Array:
        """Rows of parameters, from states (..., 6) and burns (..., count, 4): R, T, N, time."""
        count = 0 if burns is None else burns.shape[-2]
        shape = np.broadcast_shapes(states.shape[:-1], () if burns is None else burns.shape[:-2])
        out = np.zeros((*shape, OrbitLayout(count).size))
        out[..., STATE] = states
        out[..., DRAG] = self.drag_m2_kg * self.has("drag")
        out[..., RADIATION] = self.radiation_m2_kg * self.has("radiation")
        if burns is not None:
            burns_of(out)[..., : burns.shape[-1]] = burns
        return out

    def _propagate(
        self, orbits: Array, t0: Any, times: Array, columns: int, ground: float
    ) -> tuple[Array, Array]:
        rows = len(times) if len(orbits) == 1 else len(orbits)
        t0, count = np.asarray(t0, dtype=float), times.shape[1]
        states, partials = np.empty((rows, count, 6)), np.empty((rows, count, columns, 6))
        propagate(
            self._forces(),
            self._tables(t0, times),
            tableau() if self.numerical else _NO_TABLEAU,
            spread(orbits, rows, orbits.shape[1]),
            spread(t0, rows),
            spread(times, rows, count),
            ground,
            np.zeros((WORK_ROWS, WIDTH)),
            np.empty((columns, 6)),
            states,
            partials,
        )
        return states, partials

    def states(self, orbits: Array, t0: Any, times: Array, *, solid: bool = False) -> Array:
        """States (rows, n, 6) at times (rows, n). With a ``solid`` Earth, NaN after an impact."""
        return self._propagate(orbits, t0, times, 0, self.radius_km if solid else 0.0)[0]

    def partials(self, orbits: Array, t0: Any, times: Array) -> tuple[Array, Array]:
        """States, and their partials (rows, n, parameters, 6) by each parameter."""
        return self._propagate(orbits, t0, times, orbits.shape[1], 0.0)

    def propagated(self, orbits: Array, t0: Any, t1: Array) -> Array:
        """The same orbits, given by their states at ``t1``."""
        return np.hstack([self.states(orbits, t0, t1[:, None])[:, 0], orbits[:, STATE_SIZE:]])

    def accelerations(self, orbit: Array, t_s: Array, states: Array) -> Array:
        out = np.empty((len(t_s), 3))
        accelerate(self._forces(), self._tables(t_s), orbit, t_s, states, out)
        return out


TWO_BODY = Dynamics()
