"""From runs and bridges to the final orbits and burns, with neighbouring burns fitted together."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from simharness.arrays import Array, nans
from simharness.astro.propagation.layout import FIRST_BURN, PER_BURN, OrbitLayout
from simharness.estimation.differential_correction import fit
from simharness.estimation.least_squares import linearise
from simharness.measurements.model import PackedSightings
from simharness.solvers.arc.bridging import Bridge, Bridger
from simharness.solvers.arc.partition import Partition
from simharness.solvers.maneuver.criteria import CRITERIA
from simharness.solvers.maneuver.intersection import intersect
from simharness.solvers.maneuver.joint import (
    ALTERNATIVE_CHI2,
    BURN,
    TIME,
    Joined,
    burn_solve_for,
    by_criterion,
    gate,
    variance_factor,
)
from simharness.solvers.maneuver.scan import scan
from simharness.status import AMBIGUOUS, IMPLAUSIBLE, NO_SOLUTION, OK, answered

METHODS = ("joint", "closest-approach", "intersection")
#: Burns further apart than this hardly inform each other, and a longer chain is slow to fit.
LONGEST_CHAIN = 6


@dataclass
class FoundImpulse:
    """``burn`` is R, T, N and time."""

    burn: Array
    status: int
    miss_km: float
    covariance: Array = field(default_factory=lambda: nans(4, 4))
    alternatives: list[FoundImpulse] = field(default_factory=list)


@dataclass
class Chain:
    """One orbit through some runs and the burns between them, with its state at ``t0``."""

    runs: range
    orbit: Array
    t0: Array
    sqrt_covariance: Array
    chi2: float
    windows: list[Array] = field(default_factory=list)


def _miss(bridger: Bridger, bridge: Bridge, t_s: float) -> float:
    return float(scan(bridge.sides, bridger.linker.model.dynamics, np.array([[t_s]])).miss_km[0, 0])


def _from_nearest(bridger: Bridger, bridge: Bridge, method: str) -> FoundImpulse:
    found = bridge.closest
    if method == "intersection":
        found = intersect(bridge.sides, bridger.linker.model.dynamics.mu)
    assert found.candidates is not None
    status = int(found.status[0])
    status = IMPLAUSIBLE if answered(status) and not bridge.explained else status
    alternatives = [x for x in found.candidates[0, 1:] if np.isfinite(x[3]) and status == AMBIGUOUS]
    others = [FoundImpulse(x, status, _miss(bridger, bridge, x[3])) for x in alternatives]
    return FoundImpulse(
        found.candidates[0, 0], status, float(found.miss_km[0]), alternatives=others
    )


def _from_joint(bridger: Bridger, bridges: list[Bridge]) -> FoundImpulse:
    best, linker = bridges[0], bridger.linker
    joined = Joined(
        *(np.concatenate(x, axis=1) for x in zip(*(b.joined for b in bridges), strict=True))
    )
    joined = joined.ranked(ALTERNATIVE_CHI2 * best.sides.variance)
    if bridger.choice.criterion != CRITERIA[0]:
        obs = linker.obs.tracks(best.before.first, best.after.last)
        joined = by_criterion(obs, linker.model, best.sides, best.joined, bridger.choice)
    count = int(np.isfinite(joined.chi2).sum())
    found = [
        FoundImpulse(
            orbit[BURN],
            OK if count == 1 else AMBIGUOUS,
            _miss(bridger, best, orbit[TIME]),
            covariance,
        )
        for orbit, covariance in zip(
            joined.orbits[0, :count],
            joined.covariance[0] * variance_factor(best.sides),
            strict=False,
        )
    ]
    return replace(found[0], alternatives=found[1:])


def _lengthened(
    bridger: Bridger, parts: Partition, chain: Chain, impulse: FoundImpulse
) -> Chain | None:
    """The chain with the next burn and run, if they fit together."""
    linker, runs = bridger.linker, range(chain.runs.start, chain.runs.stop + 1)
    bridge, model, prior = parts.bridges[runs[-2]][0], linker.model, bridger.choice.prior
    seen = PackedSightings.of(
        linker.obs.tracks(parts.runs[runs[0]].first, parts.runs[runs[-1]].last)
    )
    held = bridger.choice.criterion != CRITERIA[0]
    windows = [*chain.windows, bridge.sides.window[0]]
    start = chain.orbit
    if not chain.windows:  # the burn's own fit knows this orbit better than its run alone does
        start = model.dynamics.propagated(
            bridge.joined.orbits[:, 0], bridge.sides.before.t0, chain.t0
        )[0, :FIRST_BURN]
    orbits = np.concatenate([start, impulse.burn, [0.0, 0.0]])[None]
    window, trial = np.array([windows]), np.zeros(1, dtype=np.int64)
    free = burn_solve_for(model, orbits, window, prior)
    fixed = burn_solve_for(
        model, orbits, np.repeat(orbits[:, TIME::PER_BURN, None], 2, axis=2), prior
    )
    result = fit(seen, trial, model.dynamics, orbits, chain.t0, fixed if held else free)
    limit = chain.chi2 + bridge.chi2 - bridge.before.chi2 + linker.variance * gate(bridge.sides)[0]
    limit += linker.model_chi2(bridge.before) + linker.model_chi2(bridge.after)
    if not result.chi2[0] <= (np.inf if held else limit):
        return None
    sqrt_covariance = linearise(
        seen, trial, model.dynamics, result.orbits, chain.t0, free.free, (free.mean, free.weight)
    ).sqrt_covariance
    return Chain(
        runs,
        result.orbits[0],
        chain.t0,
        sqrt_covariance[0] * variance_factor(bridge.sides) ** 0.5,
        result.chi2[0],
        windows,
    )


def _started(parts: Partition, k: int) -> Chain:
    arcs = parts.runs[k].arcs.best(1)
    return Chain(range(k, k + 1), arcs.orbits[0], arcs.t0, arcs.sqrt_covariance[0], arcs.chi2[0])


def story(
    bridger: Bridger, parts: Partition, method: str
) -> tuple[list[Chain], list[FoundImpulse]]:
    """Chains that cover every run, and a burn for every gap between runs."""
    chains, impulses = [_started(parts, 0)], []
    for k, bridges in enumerate(parts.bridges):
        longer = None
        if not bridges:
            impulses.append(FoundImpulse(nans(4), NO_SOLUTION, np.nan))
        elif method != METHODS[0] or not bridges[0].explained:
            impulses.append(_from_nearest(bridger, bridges[0], method))
        else:
            impulses.append(_from_joint(bridger, bridges))
            if len(chains[-1].runs) <= LONGEST_CHAIN:
                longer = _lengthened(bridger, parts, chains[-1], impulses[-1])
        chains[-1:] = [longer] if longer else [chains[-1], _started(parts, k + 1)]
    for chain in chains:
        for j, k in enumerate(chain.runs[:-1]):
            part = OrbitLayout(j + 1).burn(j)
            impulses[k].burn, impulses[k].covariance = (
                chain.orbit[part],
                chain.sqrt_covariance[part] @ chain.sqrt_covariance[part].T,
            )
    return chains, impulses
