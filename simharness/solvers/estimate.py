"""What solvers return."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import numpy as np

from simharness.arrays import BURN_TIME, POSITION, STATE_SIZE, Array, nans
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import Dynamics
from simharness.status import OK, answered


@dataclass(frozen=True)
class Estimate:
    """Orbits at the middle sighting, in km and km/s. One trial's has no first axis."""

    state: Array  #: (trials, 6)
    status: Any = OK  #: a ``Status`` for each trial, or one for all
    candidates: Array | None = None  #: (trials, k, 6), best first, padded with NaN
    covariance: Array | None = None  #: (trials, 6, 6)
    rejected: Array | None = None  #: (trials, n), true for sightings left out as outliers
    radius_95_km: Array | None = (
        None  #: (trials,): the true position is within this, 19 times in 20
    )

    @classmethod
    def failed(cls, trials: int, status: int) -> Estimate:
        return cls(nans(trials, 6), np.full(trials, status, dtype=np.int8))


@dataclass(frozen=True)
class BurnEstimate:
    """Impulses, in the frame of the orbit before the burn. One trial's has no first axis."""

    t_s: Array  #: (trials,)
    dv_rtn_km_s: Array  #: (trials, 3)
    miss_km: Any = 0.0  #: how far apart the two orbits are at the burn
    status: Any = OK
    candidates: Array | None = None  #: (trials, k, 4) of R, T, N and time, best first
    covariance: Array | None = None  #: (trials, 4, 4), in the same order
    probability: Any = None  #: (trials,): that the burn is real
    duration_s: Any = None  #: (trials,): of thrust that is steered in RTN, about ``t_s``

    @classmethod
    def failed(cls, trials: int, status: int) -> BurnEstimate:
        return cls(nans(trials), nans(trials, 3), nans(trials), np.full(trials, status, np.int8))


@dataclass(frozen=True)
class ArcEstimate:
    """One trial's orbit and all its burns, in km and km/s."""

    #: (6,), at ``t_s``. The burns may lie on either side of that time. A detector that gives only
    #: a ``score`` leaves both out.
    state: Array = field(default_factory=lambda: nans(STATE_SIZE))
    t_s: float = np.nan
    dynamics: Any = "two-body"  #: a name or a mapping of settings, under which the state moves
    burns: Sequence[BurnEstimate] = ()  #: each without a first axis
    status: Any = OK  #: of the orbit; each burn has its own
    covariance: Array | None = None  #: (6, 6), of the state
    score: float | None = None  #: any number that is higher when a burn is likelier
    tracks: Sequence[int] | None = None  #: those that are this object's, if not all are
    others: Sequence[ArcEstimate] = ()  #: further objects, each with its ``tracks``
    #: (gaps, 3): each one's start and end, and the smallest along-track Δv that would show in it.
    detectable: Array | None = None
    force_errors: Mapping[str, float] | None = None  #: as in our JSON; they widen predictions

    @classmethod
    def failed(cls, status: int) -> ArcEstimate:
        return cls(nans(STATE_SIZE), np.nan, status=status)

    def burn_log(self) -> Array:
        """(burns, 5): the RTN Δv, the middle and the duration of each that has numbers."""
        rows = [
            np.append(burn_vectors(x), x.duration_s or 0.0)
            for x in self.burns
            if answered(x.status)
        ]
        return np.reshape(rows, (-1, 5))

    def states(self, t_s: Array, epoch: Epoch | None) -> Array:
        """(n, 6) at these times, through the burns."""
        dynamics = Dynamics.of(self.dynamics, epoch)
        burns = self.burn_log()
        orbit = dynamics.orbits(self.state[None], burns[np.argsort(burns[:, BURN_TIME])])
        return dynamics.states(orbit, self.t_s, t_s[None], solid=dynamics.has("drag"))[0]


def position_sigma_km(estimate: Estimate) -> Array:
    if estimate.covariance is None:
        return nans(len(estimate.state))
    return np.sqrt(np.einsum("...ii", estimate.covariance[..., POSITION, POSITION]))


def burn_vectors(estimate: BurnEstimate) -> Array:
    """(..., 4): R, T, N and time, as in its candidates."""
    return np.concatenate([estimate.dv_rtn_km_s, np.asarray(estimate.t_s)[..., None]], axis=-1)


def chosen_first(chosen: Array, candidates: Array | None) -> list[Array]:
    """One trial's answer and its other candidates, without the padding."""
    others = () if candidates is None else (x for x in candidates if (x != chosen).any())
    return [x for x in (chosen, *others) if np.isfinite(x).all()]


E = TypeVar("E", Estimate, BurnEstimate)


def gathered(blank: E, parts: list[tuple[Any, E]]) -> E:
    """``blank``, with the rows named beside each part taken from that part."""
    trials, merged = len(blank.status), {}
    for name in (x.name for x in fields(blank)):
        given: list[tuple[Any, Any]] = [
            (rows, getattr(part, name)) for rows, part in [(slice(None), blank), *parts]
        ]
        shapes: list[tuple[int, ...]] = [
            values.shape[1:] for _, values in given if values is not None
        ]
        if not shapes:
            continue
        kind = {"status": np.int8, "rejected": bool}.get(name, float)
        empty = np.nan if kind is float else 0
        whole: Array = np.full((trials, *max(shapes)), empty, dtype=kind)
        for rows, values in given:
            whole[rows] = empty
            if values is not None:
                corner: Any = tuple(map(slice, np.shape(values)[1:]))
                whole[(rows, *corner)] = values
        merged[name] = whole
    return type(blank)(**merged)


def rows_of(estimate: E, rows: Any) -> E:
    values = (getattr(estimate, x.name) for x in fields(estimate))
    return type(estimate)(*(None if value is None else value[rows] for value in values))  # type: ignore[arg-type]
