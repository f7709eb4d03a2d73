"""Whether each answer is right or wrong.

An answer is right if it is the truth, to within a tolerance and the trial's own allowance. It is
wrong if it is offered as ``ok`` or ``ambiguous``, and is neither the truth nor another solution
that fits the sightings as well. A refusal is neither.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from simharness.arrays import (
    BURN_TIME,
    DV,
    POSITION,
    STATE,
    VELOCITY,
    Array,
    dots,
    lengths,
    nans,
    rtn_axes,
)
from simharness.astro.constants import MU
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.twobody.elements import periods, to_elements
from simharness.campaigns.scoring.allowance import (
    DV_TOLERANCE,
    ORBIT_TOLERANCE,
    ROUNDING_SHARE,
    SIGMAS,
    TIME_TOLERANCE,
)
from simharness.fitting.differential_correction import fit
from simharness.fitting.least_squares import linearise, misfits
from simharness.fitting.parameters import STATE_ONLY
from simharness.measurements.model import LEAST_SIGMA_RAD, PackedSightings, compare
from simharness.measurements.observations import Observations
from simharness.solvers.estimate import ArcEstimate, BurnEstimate, Estimate, burn_vectors
from simharness.solvers.iod.gauss import gauss
from simharness.solvers.iod.steps.ranking import implausible
from simharness.solvers.iod.steps.triplet import in_triplet
from simharness.status import AMBIGUOUS, OK, succeeded

#: A fit is exact, or as good as the noise allows, if its mean square residual is under this.
FITS = 9.0
#: Without noise, an ambiguous answer that misses its sightings by under this has earned its status.
FAMILY_RAD = 1e-7
#: A series is followed down to this error, and to where rounding excuses this share of the state.
SERIES_FLOOR, SERIES_BLUR = 1e-8, 1e-5
#: Its order may fall short by this much. It must do so over this many halvings to be wrong.
ORDER_SLACK, SLOW_STEPS = 0.5, 4
#: No series' error falls this many times faster than its order says in one halving.
SUDDEN = 1000.0
#: Its answer counts as right within this share.
SERIES_TOLERANCE = 1e-2
#: An arc's orbit may be off by this share, and its burns by this share of their size and period.
ARC_TOLERANCE, ARC_BURN_TOLERANCE = 1e-4, 1e-2


class Flags(NamedTuple):
    wrong: Array
    right: Array


def state_errors(states: Array, truth: Array) -> Array:
    """The greater of the position and velocity errors, each as a share. Infinite for NaN."""
    off = states - truth
    shares = (lengths(off[..., x]) / lengths(truth[..., x]) for x in (POSITION, VELOCITY))
    return np.nan_to_num(np.maximum(*shares), nan=np.inf, posinf=np.inf)


def as_share(position_km: Array, velocity_m_s: Array, truth: Array) -> Array:
    """The greater of two allowances, as ``state_errors`` measures."""
    speed = 1000 * lengths(truth[:, VELOCITY])
    return np.maximum(position_km / lengths(truth[:, POSITION]), velocity_m_s / speed)


def nearest_errors(estimate: Estimate, truth: Array) -> Array:
    """Of the answer, or of the nearest candidate where the answer is ambiguous."""
    chosen = state_errors(estimate.state, truth)
    if estimate.candidates is None:
        return chosen
    others = state_errors(estimate.candidates, truth[:, None]).min(axis=1, initial=np.inf)
    return np.where(estimate.status == AMBIGUOUS, np.minimum(chosen, others), chosen)


def _fitted_near(
    obs: Observations, states: Array, where: Array, dynamics: Dynamics, use: Array | None = None
) -> Array:
    """The orbit that least squares reaches from each marked answer, or NaN if it does not fit."""
    out, rows = nans(*states.shape), np.flatnonzero(where & np.isfinite(states).all(axis=1))
    if len(rows):
        orbits, used = dynamics.orbits(states[rows]), None if use is None else use[rows]
        found = fit(PackedSightings.of(obs), rows, dynamics, orbits, obs.middle_s[rows], use=used)
        fits = found.linear.chi2 <= FITS * found.linear.measurement_count
        out[rows[fits]] = found.orbits[fits, STATE]
    return out


def _gauss_finds_both(obs: Observations, truth: Array, other: Array) -> Array:
    """Whether the classical polynomial shows the true orbit beside the other one."""
    roots = gauss(obs).candidates
    near = (
        state_errors(roots, x[:, None]).min(axis=1) < 100 * ORBIT_TOLERANCE for x in (truth, other)
    )
    return np.logical_and(*near)


def _is_plainly_bound(states: Array) -> Array:
    return ~implausible(states, MU) & (to_elements(states)[:, 1] < 1 - ORBIT_TOLERANCE)


def audit_exact(
    obs: Observations, estimate: Estimate, truth: Array, allowance: Array, dynamics: Dynamics
) -> Flags:
    """Another orbit that fits excuses an ``ok`` only if it is plausible, and was easy to take
    for the only one."""
    allowed, offered = ORBIT_TOLERANCE + allowance, succeeded(estimate.status)
    wrong = offered & (state_errors(estimate.state, truth) > allowed)
    other = _fitted_near(obs, estimate.state, wrong, dynamics)
    # Where a whole family of orbits fits, least squares cannot run, and the answer is one.
    chi2, count = misfits(
        PackedSightings.of(obs),
        dynamics,
        np.where(wrong[:, None], estimate.state, np.nan)[:, None],
        obs.middle_s,
    )
    is_hedged = (estimate.status == AMBIGUOUS) & ~obs.sigma_rad.any(axis=1)
    is_of_family = chi2[:, 0] <= count * np.where(is_hedged, (FAMILY_RAD / LEAST_SIGMA_RAD) ** 2, 1)
    other[is_of_family] = estimate.state[is_of_family]
    excused = state_errors(estimate.state, other) <= allowed
    sure = np.flatnonzero(excused & (estimate.status == OK) & _is_plainly_bound(truth))
    if len(sure):
        was_plain = implausible(other[sure], MU)
        if obs.has("angles").any():
            was_plain |= _gauss_finds_both(obs.select(sure), truth[sure], other[sure])
        excused[sure] = ~was_plain
    return Flags(wrong & ~excused, offered & (nearest_errors(estimate, truth) <= allowed))


def _triplet_of(obs: Observations) -> Array | None:
    """Which sightings a method of three would use, where there are more and only angles."""
    if obs.count <= 3 or (obs.measurement_count() > 2 * obs.has("angles").sum(axis=1)).any():
        return None
    return in_triplet(obs)


def series_errors(
    obs: Observations, estimate: Estimate, truth: Array, allowance: Array, dynamics: Dynamics
) -> tuple[Array, Array]:
    """From each answer to the truth, or to another orbit that fits, and what rounding excuses.

    The error is NaN where no answer is offered. From angles alone, three sightings stand for the
    track, since a series' own error can hide the little that the others would add.
    """
    offered, three = succeeded(estimate.status), _triplet_of(obs)
    other = _fitted_near(obs, estimate.state, offered, dynamics, three)
    errors = np.minimum(state_errors(estimate.state, truth), state_errors(estimate.state, other))
    if three is not None:
        rows, orbits = np.arange(obs.trials), dynamics.orbits(truth)
        linear = linearise(
            PackedSightings.of(obs), rows, dynamics, orbits, obs.middle_s, STATE_ONLY, use=three
        )
        sigmas = np.sqrt(np.diagonal(linear.state_covariance, axis1=1, axis2=2))
        shares = as_share(lengths(sigmas[:, POSITION]), 1000 * lengths(sigmas[:, VELOCITY]), truth)
        allowance = np.maximum(
            allowance, np.nan_to_num(SIGMAS * ROUNDING_SHARE * shares, nan=np.inf)
        )
    return np.where(offered, errors, np.nan), allowance


def fails_to_converge(errors: Array, allowances: Array, order: int, is_short: Array) -> Array:
    """From arrays (halvings, rows) of the same geometries, at ever shorter spacings.

    A series is wrong if its last few errors above the rounding all fall too slowly. It is also
    wrong if, on a short arc, its error falls far faster than any truncation error can.
    """
    floors = SERIES_FLOOR + allowances
    is_measured = (errors > 10 * floors) & (allowances < SERIES_BLUR)
    falls = errors[:-1] / np.maximum(errors[1:], floors[1:])
    is_step = is_measured[:-1] & is_measured[1:]
    is_slow = is_step & (falls < 2 ** (order - ORDER_SLACK))
    # The run of slow steps that ends at each row's last measured one.
    run = np.zeros(errors.shape[1], int)
    for step, slow in zip(is_step, is_slow, strict=True):
        run = np.where(step, np.where(slow, run + 1, 0), run)
    later = np.fmax.accumulate(np.maximum(errors, floors)[:0:-1], axis=0)[::-1]
    is_sudden = (errors[:-1] > SUDDEN * 2**order * later) & is_short[:-1]
    return (errors[0] > ORBIT_TOLERANCE) & ((run >= SLOW_STEPS) | is_sudden.any(axis=0))


def audit_burns(
    estimate: BurnEstimate,
    truth: Array,
    sides: tuple[Array, Array],
    window_s: Array,
    allowances: tuple[Array, Array],
) -> Flags:
    """``sides`` are the true states just before and after the burn, which ``truth`` has as R, T, N
    and time. The ``allowances`` are of its Δv in m/s, and of its time."""
    dynamics, size = Dynamics(), lengths(truth[:, DV])
    dv_allowed = DV_TOLERANCE * size + allowances[0] / 1000
    time_allowed = TIME_TOLERANCE * periods(sides[0]) + allowances[1]

    def is_true(burns: Array) -> Array:
        off = burns - truth[:, None]
        is_near = lengths(off[..., DV]) <= dv_allowed[:, None]
        return np.any(is_near & (np.abs(off[..., BURN_TIME]) <= time_allowed[:, None]), axis=1)

    t_s, offered = np.asarray(estimate.t_s), succeeded(estimate.status)
    before, after = (
        dynamics.states(dynamics.orbits(x), truth[:, BURN_TIME], t_s[:, None])[:, 0] for x in sides
    )
    jump = dots(rtn_axes(before), (after - before)[:, None, VELOCITY])
    joins_orbits = (
        (lengths(after - before) <= size * time_allowed)
        & (lengths(estimate.dv_rtn_km_s - jump) <= dv_allowed)
        & (np.abs(t_s - np.clip(t_s, *window_s.T)) <= time_allowed)
    )
    right = is_true(burn_vectors(estimate)[:, None])
    wrong = offered & ~right & ~joins_orbits
    if estimate.candidates is not None:
        right |= (estimate.status == AMBIGUOUS) & is_true(estimate.candidates)
    return Flags(wrong, offered & right)


def misses_sightings(found: ArcEstimate, obs: Observations) -> bool:
    """Whether an arc's path, through its burns, is far from one trial's sightings."""
    seen = PackedSightings.of(obs := obs.as_made())
    states = found.states(obs.t_s[0], obs.epoch)[None]
    value, sigma, *_ = compare(seen, np.zeros(1, np.int64), seen.t_s, states)
    made = np.isfinite(sigma)
    return (
        not np.isfinite(states).all() or not np.mean((value[made] / sigma[made]) ** 2) <= SIGMAS**2
    )
