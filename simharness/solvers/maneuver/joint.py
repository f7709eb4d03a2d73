"""One fit of the orbit and the impulse to all the sightings on both sides.

After Stepanyants, Tuchin, Kamensky and Khutorovsky, "Simultaneous Determination of Orbital
Parameters and Maneuver Impulse". The state is held before the burn, not at the last measurement:
the solution is the same, and the impulse is then in the frame of that state's own orbit.

This is the one-burn case of the estimator in ``estimator.arc``. Least squares on all the trials
at once gives it its start. Where the residuals are white and one narrow peak holds the whole
posterior, that start is already the answer, and costs a thousandth as much.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from simharness.arrays import BURN_TIME, DV, STATE, STATE_SIZE, Array, lengths, nans, pick
from simharness.astro.forces.model import PRECISE
from simharness.astro.propagation.layout import COAST, ONE_BURN, OrbitLayout
from simharness.astro.twobody.elements import periods
from simharness.estimator.arc.fit import FitSettings, fit_arc
from simharness.estimator.arc.path import Maneuver, ReferencePath
from simharness.estimator.arc.status import UNEXPLAINED, judged_burn
from simharness.fitting.differential_correction import fit
from simharness.fitting.least_squares import linearise
from simharness.fitting.parameters import FitModel, SolveFor
from simharness.measurements.model import PackedSightings
from simharness.measurements.observations import Observations
from simharness.solvers.estimate import BurnEstimate, burn_vectors, gathered, rows_of
from simharness.solvers.maneuver.closest_approach import approach
from simharness.solvers.maneuver.criteria import CRITERIA, BurnCriteria, burn_prior, preferred_time
from simharness.solvers.maneuver.gap import Gap, Sides
from simharness.solvers.maneuver.intersection import intersect
from simharness.solvers.maneuver.nearest import judged
from simharness.solvers.maneuver.scan import Scan, grid, minima, scan
from simharness.solvers.registry import solver
from simharness.status import AMBIGUOUS, IMPLAUSIBLE, OK, answered, succeeded

#: How many minima of the scan are fitted in full.
FITTED_MINIMA = 6
#: Residuals are white if noise alone would leave more chi2 this often.
WHITE_CHANCE = 1e-4
#: No bias that leaves both sides white could cost their joining this much chi2.
HOPELESS_CHI2 = 1000.0
#: A peak is narrow if its sigmas are under this share of a revolution and of the Δv.
NARROW_TURNS, NARROW_DV = 0.003, 0.1
#: Another time fits as well if its chi2 is within this of the best: 4 sigma.
ALTERNATIVE_CHI2 = 16.0
BURN, TIME = ONE_BURN.burn(0), ONE_BURN.time(0)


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
    return joined.ranked(alternative), closest


def _is_white(chi2: Array, spare: Array) -> Array:
    from scipy.special import chdtri  # slow to import

    return chi2 <= chdtri(np.maximum(spare, 1), WHITE_CHANCE)


def _is_hopeless(joined: Joined, sides: Sides) -> Array:
    """Where each side has only noise, and yet no impulse comes near to joining them."""
    exact = _is_white(sides.chi2, sides.measurement_count - 2 * STATE_SIZE)
    return exact & ~(joined.chi2[:, 0] < sides.chi2 + HOPELESS_CHI2)


def _is_whole_posterior(joined: Joined, sides: Sides, model: FitModel) -> Array:
    best, variances = joined.orbits[:, 0], np.diagonal(joined.covariance[:, 0], axis1=1, axis2=2)
    spare = sides.measurement_count - STATE_SIZE - (BURN.stop - BURN.start)
    return (
        (model.dynamics.level != PRECISE)  # real forces are never exact
        & _is_white(joined.chi2[:, 0], spare)
        & (joined.chi2[:, 0] <= sides.chi2 + UNEXPLAINED)
        & (np.isfinite(joined.chi2).sum(axis=1) == 1)
        & (variances[:, BURN_TIME] < (NARROW_TURNS * periods(best, model.dynamics.mu)) ** 2)
        & (variances[:, DV].sum(axis=1) < (NARROW_DV * lengths(best[:, BURN])) ** 2)
    )


def _most_probable(
    obs: Observations, settings: FitSettings, orbit: Array, t0: float
) -> BurnEstimate | None:
    """For one trial, from an orbit with one impulse."""
    dynamics, t_s = settings.model.dynamics, float(orbit[TIME])
    obs = obs.as_made()
    burn = Maneuver(t_s, orbit[BURN][DV] @ dynamics.burn_axes(orbit[None], t0, 0)[0])
    fitted = fit_arc(
        obs, ReferencePath(dynamics, orbit[COAST], t0, (burn,)), settings, search=False
    )
    if fitted is None or not fitted.converged:
        return None
    found = judged_burn(fitted, fitted.burns[0])
    times = np.array([[np.append(x.dv_rtn, x.t_s) for x in (found, *found.alternatives)]])
    estimate = BurnEstimate(
        times[:, 0, BURN_TIME], times[:, 0, DV], np.array([found.miss_km]),
        np.array([found.status], np.int8), times, found.covariance[None],
    )  # fmt: skip
    return judged(estimate, fitted.states[:1], fitted.states[-1:], dynamics.mu)


def _by_criterion(
    obs: Observations, model: FitModel, sides: Sides, likeliest: BurnEstimate, choice: BurnCriteria
) -> BurnEstimate:
    """The fit at the time that another criterion prefers. Its sigmas reach the likeliest burn."""
    assert likeliest.candidates is not None and likeliest.covariance is not None
    t_s = preferred_time(sides, model.dynamics, likeliest.candidates[..., BURN_TIME], choice)[
        :, None
    ]
    seeds = scan(sides, model.dynamics, t_s, choice.prior)
    chosen = _fit_at(
        PackedSightings.of(obs), model, sides, seeds, np.isfinite(t_s), choice.prior, hold=True
    )
    # The scan is linear, so the fit itself can still fall outside the cap.
    cap = 1.1 * choice.rms_cap**2 * np.maximum(sides.measurement_count, sides.chi2)
    rows, burns = (chosen.chi2[:, 0] <= cap) & succeeded(likeliest.status), chosen.orbits[..., BURN]
    moved = burns - burn_vectors(likeliest)[:, None]
    miss = scan(sides, model.dynamics, burns[..., BURN_TIME]).miss_km[:, 0]
    found = BurnEstimate(
        burns[:, 0, BURN_TIME],
        burns[:, 0, DV],
        miss,
        likeliest.status,
        burns,
        likeliest.covariance + moved.mT @ moved,
    )
    return gathered(likeliest, [(rows, rows_of(found, rows))])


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
    """The most probable impulse and its time, from all the sightings, with a covariance."""
    model, obs = (
        FitModel.of(dynamics, estimate, gap.before.epoch),
        gap.before.followed_by(gap.after),
    )
    choice = BurnCriteria(criterion, rms_cap, prior_rtn_m_s, prior_sigma_m_s)
    with np.errstate(all="ignore"):
        sides = Sides.of(gap, model, window_s)
        joined, closest = join(obs, model, sides, choice)
        burns, done = joined.orbits[..., BURN], _is_whole_posterior(joined, sides, model)
        miss = scan(sides, model.dynamics, burns[:, :1, BURN_TIME]).miss_km[:, 0]
        after = model.dynamics.propagated(joined.orbits[:, 0], sides.before.t0, sides.after.t0)
        status = np.where(done, OK, AMBIGUOUS).astype(np.int8)
        # Sightings with no noise leave a prior nothing to say: only the exact fits are possible.
        is_exact = ~obs.sigma_rad.any(axis=1) & (joined.chi2[:, 0] <= sides.measurement_count)
        done = done | is_exact
        fitted = BurnEstimate(
            burns[:, 0, BURN_TIME], burns[:, 0, DV], miss, status, burns, joined.covariance[:, 0]
        )
        parts: list[Any] = [
            (done, rows_of(judged(fitted, joined.orbits[:, 0], after, model.dynamics.mu), done))
        ]
        nearest = model.dynamics.orbits(
            sides.before.orbits[:, STATE], burn_vectors(closest)[:, None]
        )
        starts = np.where(np.isfinite(joined.chi2[:, :1]), joined.orbits[:, 0], nearest)
        for k in np.flatnonzero(
            ~done & ~_is_hopeless(joined, sides) & np.isfinite(starts).all(axis=1)
        ):
            settings = FitSettings(model, burn_prior(choice, sides.window[k, None], textbook=True))
            if found := _most_probable(obs.select([k]), settings, starts[k], sides.before.t0[k]):
                parts.append(([k], found))
        closest.status[answered(closest.status)] = IMPLAUSIBLE
        estimate = gathered(closest, parts)
        return (
            estimate
            if criterion == CRITERIA[0]
            else _by_criterion(obs, model, sides, estimate, choice)
        )
