"""The last answer for a satellite, as plain data, from which the next fit starts.

A fit from nothing has to find every burn again, and on a long arc can leave its linear range. One
that adds a night to a good orbit hardly ever does.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from simharness.arrays import Array
from simharness.astro.propagation.dynamics import Dynamics
from simharness.estimator.arc.events import FoundBurn, Sustained
from simharness.estimator.arc.fit import ArcFit
from simharness.estimator.arc.path import Maneuver, ReferencePath
from simharness.estimator.kinds.lasting import LastingThrust
from simharness.estimator.kinds.series import Series
from simharness.estimator.search.components import Components
from simharness.estimator.search.loop import Event


class Restart(NamedTuple):
    t0: float
    coast: Array
    burns: tuple[Maneuver, ...]
    is_sustained: tuple[bool, ...]
    errors: Components

    @classmethod
    def of(cls, fit: ArcFit) -> Restart:
        sustained = tuple(isinstance(x, Sustained) for x in fit.burns)
        return cls(
            fit.path.t0, fit.path.coast, fit.path.burns, sustained, fit.explanation.components
        )

    def start(
        self, dynamics: Dynamics, first_s: float, last_s: float
    ) -> tuple[ReferencePath, list[Event]]:
        """Its path, and those of its events that lie between two times."""
        path = ReferencePath(dynamics, self.coast, self.t0, self.burns)
        events: list[Event] = []
        for burn, is_sustained in zip(self.burns, self.is_sustained, strict=True):
            kind = (Series if burn.every_s else LastingThrust) if is_sustained else FoundBurn
            if first_s <= burn.t_s < last_s:
                events.append(kind.guessed(burn))
        kept = tuple(x.maneuver for x in events if isinstance(x, FoundBurn))
        return replace(path, coast=path.coast_at(first_s), t0=first_s, burns=kept), events

    def to_dict(self) -> dict[str, Any]:
        burns = [[np.asarray(part).tolist() for part in x] for x in self.burns]
        errors = {name: float(x) for name, x in self.errors.items()}
        return self._asdict() | {"coast": self.coast.tolist(), "burns": burns, "errors": errors}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Restart:
        burns = tuple(Maneuver(t_s, np.array(dv), *rest) for t_s, dv, *rest in data["burns"])
        return cls(**data)._replace(coast=np.array(data["coast"]), burns=burns)
