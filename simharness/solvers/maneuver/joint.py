"""One fit of the orbit and the impulse to all the sightings on both sides.

After Stepanyants, Tuchin, Kamensky and Khutorovsky, "Simultaneous Determination of Orbital
Parameters and Maneuver Impulse". The state is held before the burn, not at the last measurement:
the solution is the same, and the impulse is then in the frame of that state's own orbit.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from simharness.arrays import BURN_TIME, DV, Array, least, nans, pick
from simharness.astro.propagation.layout import COAST, ONE_BURN, OrbitLayout
from simharness.estimation.differential_correction import fit
from simharness.estimation.least_squares import linearise
from simharness.estimation.parameters import FitModel, SolveFor
from simharness.measurements.model import PackedSightings
from simharness.measurements.observations import Observations
from simharness.solvers.estimate import BurnEstimate, gathered, rows_of
from simharness.solvers.maneuver.closest_approach import approach
from simharness.solvers.maneuver.criteria import CRITERIA, BurnCriteria, preferred_time
from simharness.solvers.maneuver.gap import Gap, Sides
from simharness.solvers.maneuver.intersection import intersect
from simharness.solvers.maneuver.nearest import judged
from simharness.solvers.maneuver.scan import Scan, grid, minima, scan
from simharness.solvers.registry import solver
from simharness.status import AMBIGUOUS, IMPLAUSIBLE, OK, answered

#: How many minima of the scan are fitted in full.
FITTED_MINIMA = 6
#: A burn explains a gap if it leaves no more chi2 than this over two free orbits: one in 1e6.
EXPLAINS = 30.0
#: Another time fits as well if its chi2 is within this of the best: 4 sigma.
ALTERNATIVE_CHI2 = 16.0
BURN, TIME = ONE_BURN.burn(0), ONE_BURN.time(0)
#: A shoulder is within this chi2 of the best fit, 3 sigma, and is sought this many sigmas away.
SHOULDER, _PROBE_SIGMAS = 9.0, np.array([5.0, 7.0, 10.0, 14.0])


class Joined(NamedTuple):
    """Fitted orbits with one burn, (trials, k, ...), best first and padded with NaN."""

    orbits: Array
    chi2: Array
    covariance: Array  # of R, T, N and time

    @classmethod
    def blank(cls, trials: int, slots: int) -> Joined:
        return cls(
            nans(trials, slots, ONE_BURN.size), nans(trials, slots), nans(trials, slots, 4, 4)
        )

    def ranked(self, gate: Array) -> Joined:
        """The distinct solutions within an allowance of the best."""
        out = Joined(*(pick(array, np.argsort(self.chi2, axis=1, kind="stable")) for array in self))
        t, blur = (
            out.orbits[..., TIME],
            1e-3 + np.sqrt(ALTERNATIVE_CHI2 * out.covariance[..., BURN_TIME, BURN_TIME]),
        )
        same = np.abs(t[:, :, None] - t[:, None]) <= np.fmin(blur[:, :, None], blur[:, None])
        keep = ~np.tril(same, -1).any(axis=2) & (out.chi2 <= out.chi2[:, :1] + gate[:, None])
        for array in out:
            array[~keep] = np.nan
        return Joined(*(pick(array, np.argsort(~keep, axis=1, kind="stable")) for array in out))


def burn_solve_for(model: FitModel, orbits: Array, window: Array, prior: Array) -> SolveFor:
    """``window`` is (rows, burns, 2), and ``prior`` holds for each of the burns."""
    solve_for = model.solve_for(orbits, window)
    for axis, (mean, sigma) in enumerate(prior.T):
        parts = OrbitLayout.of(orbits).each(axis)
        solve_for.mean[:, parts], solve_for.weight[:, parts] = mean, 1 / sigma
    return solve_for


def gate(sides: Sides) -> Array:
    """The chi2 that joining may add. Forces that the model lacks add some in every fit."""
    dof = np.maximum(sides.measurement_count - 12, 0)
    beyond_noise = np.maximum(sides.chi2 - dof - 4 * np.sqrt(2 * dof), 0)
    return EXPLAINS * sides.variance + 3 * beyond_noise


def _fit_at(
    seen: PackedSightings,
    model: FitModel,
    sides: Sides,
    seeds: Scan,
    wanted: Array,
    prior: Array,
    hold: bool = False,
) -> Joined:
    """Fit from the wanted seeds (trials, k), with the time free unless ``hold``."""
    trial, slot = np.nonzero(wanted & np.isfinite(seeds.chi2))
    before, t_s = sides.before.rows(trial), seeds.t_s[trial, slot]
    shifted = before.orbits + (before.sqrt_covariance * seeds.shift[trial, slot, None]).sum(axis=2)
    orbits = np.zeros((len(trial), ONE_BURN.size))
    orbits[:, COAST], orbits[:, BURN] = shifted, np.column_stack([seeds.dv[trial, slot], t_s])
    free = burn_solve_for(model, orbits, sides.window[trial, None], prior)
    held = burn_solve_for(model, orbits, np.repeat(t_s[:, None, None], 2, axis=2), prior)
    result = fit(seen, trial, model.dynamics, orbits, before.t0, held if hold else free)
    sqrt_covariance = result.linear.sqrt_covariance
    if len(again := np.flatnonzero((sqrt_covariance[:, TIME, TIME] == 0) & free.free[:, TIME])):
        sqrt_covariance[again] = linearise(
            seen, trial[again], model.dynamics, result.orbits[again], before.t0[again],
            free.free[again], (free.mean[again], free.weight[again]),
        ).sqrt_covariance  # fmt: skip
    out, part = Joined.blank(*wanted.shape), sqrt_covariance[:, BURN]
    out.orbits[trial, slot], out.chi2[trial, slot] = result.orbits, result.chi2
    out.covariance[trial, slot] = part @ part.mT
    out.chi2[~np.isfinite(out.covariance[..., 0, 0])] = np.nan
    return out


def join(
    obs: Observations, model: FitModel, sides: Sides, choice: BurnCriteria
) -> tuple[Joined, BurnEstimate]:
    """The burns that fit ``obs`` best, and the closest approach. ``obs`` spans both sides."""
    dynamics, seen, prior = model.dynamics, PackedSightings.of(obs), choice.prior
    coarse = scan(sides, dynamics, grid(sides, dynamics.mu))
    closest = approach(sides, dynamics, coarse)
    local_minima = scan(sides, dynamics, minima(sides, dynamics, coarse, "chi2_slope"), prior)
    local_minima = local_minima.take(
        np.argsort(local_minima.chi2, axis=1, kind="stable")[:, :FITTED_MINIMA]
    )
    starts = np.column_stack([local_minima.t_s, closest.t_s, intersect(sides, dynamics.mu).t_s])
    seeds = scan(sides, dynamics, starts, prior)

    # Seeds that the scan finds poor, or that lie in a valley already, wait until the rest fail.
    step, alternative = np.diff(coarse.t_s[:, :2])[..., None], ALTERNATIVE_CHI2 * sides.variance
    twin = np.tril(np.abs(starts[:, :, None] - starts[:, None]) <= 0.5 * step, -1).any(axis=2)
    first = ~twin & (
        seeds.chi2 <= 3 * np.fmin.reduce(seeds.chi2, axis=1)[:, None] + 10 * alternative[:, None]
    )
    joined = _fit_at(seen, model, sides, seeds, first, prior)
    failed = ~(np.fmin.reduce(joined.chi2, axis=1) <= sides.chi2 + alternative)
    if (rest := ~first & failed[:, None]).any():
        for whole, part in zip(
            joined, _fit_at(seen, model, sides, seeds, rest, prior), strict=True
        ):
            whole[rest] = part[rest]
    return with_shoulder(obs, model, sides, joined.ranked(alternative), prior), closest


def with_shoulder(
    obs: Observations, model: FitModel, sides: Sides, joined: Joined, prior: Array
) -> Joined:
    """Add the farthest time that fits about as well as the best, if no sigma reaches it.

    A small burn's valley can have a flat shoulder, which its covariance does not show.
    """
    t_s, sigma = (
        joined.orbits[..., TIME],
        np.sqrt(joined.covariance[..., BURN_TIME, BURN_TIME] * variance_factor(sides)[:, None]),
    )
    probes = t_s[:, :1] + sigma[:, :1] * np.concatenate([[0.0], -_PROBE_SIGMAS, _PROBE_SIGMAS])
    probes[(probes < sides.window[:, :1]) | (probes > sides.window[:, 1:])] = np.nan
    curve, alternative = (
        scan(sides, model.dynamics, probes, prior),
        ALTERNATIVE_CHI2 * sides.variance,
    )
    covered = (np.abs(probes[..., None] - t_s[:, None]) <= 4 * sigma[:, None]).any(axis=2)
    good = (curve.chi2 <= curve.chi2[:, :1] + SHOULDER * sides.variance[:, None]) & ~covered
    if not good.any():
        return joined
    seeds = curve.take(least(np.where(good, -np.abs(probes - t_s[:, :1]), np.nan))[:, None])
    wanted = np.reshape(good.any(axis=1), (-1, 1))
    far = _fit_at(PackedSightings.of(obs), model, sides, seeds, wanted, prior, hold=True)
    return Joined(*map(np.hstack, zip(joined, far, strict=True))).ranked(alternative)


def by_criterion(
    obs: Observations, model: FitModel, sides: Sides, joined: Joined, choice: BurnCriteria
) -> Joined:
    """The one fit at the time that a criterion other than ``min-rms`` prefers."""
    t_s = preferred_time(sides, model.dynamics, joined.orbits[..., TIME], choice)[:, None]
    seeds = scan(sides, model.dynamics, t_s, choice.prior)
    chosen = _fit_at(
        PackedSightings.of(obs), model, sides, seeds, np.isfinite(t_s), choice.prior, hold=True
    )
    # The scan is linear, so the fit itself can still fall outside the cap.
    over = ~(
        chosen.chi2[:, 0]
        <= 1.1 * choice.rms_cap**2 * np.maximum(sides.measurement_count, sides.chi2)
    )
    for whole, best in zip(chosen, joined, strict=True):
        whole[over] = best[over, :1]
    return chosen


@solver(kind="burn", batch=True, needs=(), sightings=1, covariance=True, cost_us=500)
def joint(
    gap: Gap,
    dynamics: Any = "two-body",
    estimate: Any = (),
    criterion: str = CRITERIA[0],
    rms_cap: float = 3.0,
    prior_rtn_m_s: Any = (0.0, 0.0, 0.0),
    prior_sigma_m_s: Any = None,
    window_s: list[float] | float | None = None,
) -> BurnEstimate:
    """Fits the orbit, the impulse and its time to all sightings, with a covariance."""
    model, obs = (
        FitModel.of(dynamics, estimate, gap.before.epoch),
        gap.before.followed_by(gap.after),
    )
    choice = BurnCriteria(criterion, rms_cap, prior_rtn_m_s, prior_sigma_m_s)
    with np.errstate(all="ignore"):
        sides = Sides.of(gap, model, window_s)
        joined, closest = join(obs, model, sides, choice)
        explained = joined.chi2[:, 0] <= sides.chi2 + gate(sides)
        if criterion != CRITERIA[0]:
            joined = by_criterion(obs, model, sides, joined, choice)
        burns = joined.orbits[..., BURN]
        miss = scan(sides, model.dynamics, burns[:, :1, BURN_TIME]).miss_km[:, 0]
        after = model.dynamics.propagated(joined.orbits[:, 0], sides.before.t0, sides.after.t0)
    status = np.where(np.isfinite(joined.chi2).sum(axis=1) > 1, AMBIGUOUS, OK).astype(np.int8)
    covariance = joined.covariance[:, 0] * variance_factor(sides)[:, None, None]
    fitted = BurnEstimate(burns[:, 0, BURN_TIME], burns[:, 0, DV], miss, status, burns, covariance)
    fitted = judged(fitted, joined.orbits[:, 0], after, model.dynamics.mu)
    closest.status[answered(closest.status)] = IMPLAUSIBLE
    return gathered(closest, [(explained, rows_of(fitted, explained))])


def variance_factor(sides: Sides) -> Array:
    """What a covariance is multiplied by: 1, unless the residuals are clearly over the noise."""
    return np.where(gate(sides) > EXPLAINS * sides.variance, sides.variance, 1.0)
