"""The posterior of a linearised arc, for given burns and given components of its errors.

The model is y = X b + e. The constants b have Gaussian priors: the first state, the coefficients,
the sites' biases and each burn's Δv. The errors e have the covariance that the Kalman filter
whitens. Each constant is scaled to a prior of unit variance, and the whole is solved by QR.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simharness.arrays import POSITION, STATE, STATE_SIZE, VELOCITY, Array, Out, dots, lengths
from simharness.astro.earth.frames import sun_fixed_axes
from simharness.astro.propagation.layout import COEFFICIENTS, DRAG, RADIATION
from simharness.astro.propagation.trajectory import DRAG_SHARE, PUSH, Forcing
from simharness.estimator.arc.error_model import OF_CONSTANTS, ErrorModel
from simharness.estimator.arc.linear_arc import ANGLE_BIASES, RANGE_BIAS, LinearArc
from simharness.estimator.arc.path import Maneuver, ReferencePath
from simharness.estimator.kalman import Smoothed, StateSpace, filtered, smoothed
from simharness.estimator.priors import STATE_SPREAD
from simharness.estimator.search.components import Components
from simharness.fitting.differential_correction import energy_corrected
from simharness.jit import kernel

#: A coefficient is kept above this, in m^2/kg, and the wandering drag above this share.
LEAST_COEFFICIENT, LEAST_DRAG_SHARE = 1e-5, -0.9
#: A burn's time is linear over about this share of a revolution. That is its prior, if free.
TIMING_SPREAD = 0.05
_COEFFICIENTS = {"drag": DRAG, "radiation": RADIATION}


class BurnTerm(NamedTuple):
    """A burn in the model, with the Gaussian prior of its Δv in the same frame."""

    maneuver: Maneuver
    prior_mean: Array
    prior_root: Array  # (3, 3): a square root of the covariance


class Constants(NamedTuple):
    """Some of the constants."""

    columns: Array  # (rows, count)
    prior_mean: Array  # less the value that the path has
    scale: str | None = None  # the name of their prior sigma; without one, it is 1


def _triangle(columns: Array) -> Array:
    """The square R of a QR factorisation, by LAPACK itself: numpy's wrapper costs more."""
    from scipy.linalg.lapack import dgeqrf  # slow to import

    upper = np.zeros((columns.shape[1],) * 2)
    upper[: len(columns)] = dgeqrf(columns)[0][: len(upper)]
    return upper


@kernel
def _with_unit_priors(upper: Out, means: Out, row: Out) -> float:
    """Rotate each constant's prior into the triangle, and give the log of the evidence."""
    last = len(means)
    for k in range(last):
        for j in range(k, last + 1):
            row[j] = 1.0 if j == k else means[k] if j == last else 0.0
        for i in range(k, last + 1):
            size = math.sqrt(upper[i, i] ** 2 + row[i] ** 2)
            if row[i] != 0.0:
                c, s = upper[i, i] / size, row[i] / size
                for j in range(i, last + 1):
                    upper[i, j], row[j] = c * upper[i, j] + s * row[j], c * row[j] - s * upper[i, j]
    total = -0.5 * upper[last, last] ** 2
    for k in range(last):
        total -= math.log(abs(upper[k, k]))
    return total


@kernel
def _sigmas_above(upper: Out, k: int, floor: float, row: Out) -> float:
    """How far the estimate of constant k is above a floor. ``row`` gets that of R's inverse."""
    last, estimate, variance = len(upper) - 1, 0.0, 0.0
    for j in range(k, last):
        left = 1.0 if j == k else 0.0
        for i in range(k, j):
            left -= row[i] * upper[i, j]
        row[j] = left / upper[j, j]
        estimate, variance = estimate + row[j] * upper[j, last], variance + row[j] ** 2
    return (estimate - floor) / math.sqrt(variance)


def _log_share_above(sigmas: float) -> float:
    from scipy.special import log_ndtr  # slow to import

    return float(log_ndtr(sigmas))


@dataclass(frozen=True)
class ArcProblem:
    errors: ErrorModel
    first_guess: Array  # the centre of the first state's prior
    burns: Sequence[BurnTerm] = ()
    outlier_sigmas: Array | float = 0.0  # the extra noise of each row
    free_times: bool = False
    #: Further constants with unit priors, as columns (rows, count). They do not move the orbit.
    offsets: Sequence[Array] = ()
    _reduced: dict[tuple[float, ...], tuple[Array, float]] = field(default_factory=dict, init=False)

    @property
    def arc(self) -> LinearArc:
        return self.errors.arc

    @cached_property
    def state_spread(self) -> Array:
        sizes = [lengths(self.first_guess[POSITION]), lengths(self.first_guess[VELOCITY])]
        return STATE_SPREAD * np.repeat(sizes, 3)

    @cached_property
    def state_root(self) -> Array:
        """(6, 6): a root of the prior covariance of the first state."""
        known = self.errors.known_orbit
        return known.root if known else np.diag(self.state_spread)

    @cached_property
    def by_time(self) -> list[Array]:
        """For each burn, the change (sightings, 6) if its time is off by its prior sigma."""
        sigma_s = TIMING_SPREAD * self.arc.path.period_s
        return [sigma_s * self.arc.by_time(term.maneuver) for term in self.burns]

    @cached_property
    def blocks(self) -> dict[str, Constants]:
        arc, errors, coast = self.arc, self.errors, self.arc.path.coast
        mean = errors.known_orbit.state if errors.known_orbit else self.first_guess
        off = np.linalg.solve(self.state_root, mean - coast[STATE])
        factor = "known_orbit" if errors.known_orbit else None
        blocks = {"state": Constants(arc.design @ self.state_root, off, factor)}
        usual = arc.path.dynamics.orbits(self.first_guess)
        for name, k in _COEFFICIENTS.items():
            if f"{name}_spread" in errors.priors:
                column = arc.by_coefficients[:, [k - COEFFICIENTS.start]]
                blocks[name] = Constants(column, usual[[k]] - coast[k], f"{name}_spread")
        if "sun_fixed" in errors.priors:
            columns = np.einsum("ri,rij->rj", arc.design, arc.sun_fixed_changes[arc.rows.sighting])
            blocks["sun_fixed"] = Constants(columns, np.zeros(3), "sun_fixed")
        if errors.feels_tides:
            blocks["tide"] = Constants(arc.measured(arc.tide_changes)[:, None], np.zeros(1))
        for name, columns in (
            ("site_bias", errors.by_site_bias[..., ANGLE_BIASES].reshape(len(errors.sites), -1)),
            ("range_bias", errors.by_site_bias[..., RANGE_BIAS]),
            ("target_offset", errors.by_target_offset),
            ("clock_offset", errors.sites * arc.rows.by_clock[:, None]),
            *errors.by_transmitter.items(),
        ):
            if name in errors.priors:
                blocks[name] = Constants(columns, np.zeros(columns.shape[1]), name)
        for k, (maneuver, mean, root) in enumerate(self.burns):
            columns = arc.maneuver_columns(maneuver)
            blocks[f"burn {k}"] = Constants(
                columns @ root, np.linalg.solve(root, mean - maneuver.dv_km_s)
            )
            if self.free_times:
                blocks[f"time {k}"] = Constants(arc.measured(self.by_time[k])[:, None], np.zeros(1))
        for k, columns in enumerate(self.offsets):
            blocks[f"offset {k}"] = Constants(columns, np.zeros(columns.shape[1]))
        return blocks

    @cached_property
    def places(self) -> dict[str, slice]:
        ends = np.cumsum([len(block.prior_mean) for block in self.blocks.values()]).tolist()
        return dict(zip(self.blocks, map(slice, [0, *ends], ends), strict=False))

    @cached_property
    def offset(self) -> Array:
        """(sightings, 6): the change from the path to where the constants are measured from."""
        return self.arc.change_to(term.maneuver for term in self.burns)

    @cached_property
    def _columns(self) -> Array:
        """Those of the constants, and then the residuals."""
        residual = self.arc.rows.residual - self.arc.measured(self.offset)
        return np.column_stack([*(block.columns for block in self.blocks.values()), residual])

    def columns(self, components: Components) -> Array:
        columns = self._columns.copy()
        for name, shift in self.arc.rows.conventions.items():
            if components[name]:
                columns[:, -1] += components[name] * shift
        return columns

    @cached_property
    def _means(self) -> Array:
        return np.concatenate([block.prior_mean for block in self.blocks.values()])

    @cached_property
    def _scaled_places(self) -> list[tuple[slice, str]]:
        return [(self.places[name], x.scale) for name, x in self.blocks.items() if x.scale]

    def _scaling(self, components: Components) -> tuple[Array, Array]:
        """What multiplies each column, and the prior means of the scaled constants."""
        sigmas, means = np.ones(len(self._means) + 1), self._means.copy()
        for place, name in self._scaled_places:
            sigmas[place] = components[name]
            means[place] *= 1 / components[name] if components[name] else 0.0
        return sigmas, means

    def prior_rows(self, components: Components) -> tuple[Array, Array]:
        """What multiplies each column, and the priors as equations in the scaled constants."""
        sigmas, means = self._scaling(components)
        return sigmas, np.column_stack([np.eye(len(means)), means])

    def system(self, components: Components) -> StateSpace:
        return self.errors.state_space(components, np.asarray(self.outlier_sigmas))

    def log_evidence(self, components: Components) -> float:
        """The marginal likelihood of the sightings, less a constant for each measurement."""
        key = tuple(value for name, value in components.items() if name not in OF_CONSTANTS)
        if key not in self._reduced:
            forward = filtered(self.system(components), self.columns(components))
            volume = 0.5 * np.log(forward.innovation_variance).sum()
            self._reduced[key] = _triangle(forward.whitened), volume
        (reduced, volume), (sigmas, means) = self._reduced[key], self._scaling(components)
        upper, row = reduced * sigmas, np.empty(len(sigmas))
        found = _with_unit_priors(upper, means, row) - volume
        # Only the share of the posterior in which the coefficients are physical counts.
        for name in (name for name in _COEFFICIENTS if name in self.blocks):
            k = self.places[name].start
            floor = -self.arc.path.coast[_COEFFICIENTS[name]] / sigmas[k]
            found += _log_share_above(_sigmas_above(upper, k, floor, row))
        return found if math.isfinite(found) else -math.inf


@dataclass(frozen=True)
class ArcSolution:
    problem: ArcProblem
    components: Components

    @cached_property
    def _system(self) -> StateSpace:
        return self.problem.system(self.components)

    @cached_property
    def _sigmas(self) -> Array:
        return self.problem.prior_rows(self.components)[0]

    @cached_property
    def _columns(self) -> Array:
        return self.problem.columns(self.components) * self._sigmas

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array]:
        """Q and R of the whitened constants with their priors, and the whitened residuals."""
        priors = self.problem.prior_rows(self.components)[1]
        whole = np.vstack([filtered(self._system, self._columns).whitened, priors])
        q, upper = np.linalg.qr(whole[:, :-1])
        return q, upper, whole[:, -1]

    @cached_property
    def _root(self) -> Array:
        """A square root of the covariance of the scaled constants."""
        return np.linalg.inv(self._factors[1])

    @cached_property
    def _estimate(self) -> Array:
        """The scaled constants, with any coefficient that would be negative held at its least."""
        (q, _, residual), problem = self._factors, self.problem
        estimate, held = self._root @ (q.T @ residual), list[tuple[Array, float]]()
        floors = {
            k: (LEAST_COEFFICIENT - problem.arc.path.coast[column]) / self._sigmas[k]
            for name, column in _COEFFICIENTS.items()
            if name in problem.blocks
            for k in [problem.places[name].start]
        }
        while True:
            if held:
                rows, values = map(np.array, zip(*held, strict=True))
                estimate = (
                    estimate
                    + self._root @ np.linalg.lstsq(rows @ self._root, values - rows @ estimate)[0]
                )
            if not (low := [k for k, floor in floors.items() if estimate[k] < floor]):
                return estimate
            held.append((np.eye(len(estimate))[low[0]], floors.pop(low[0])))

    def constant(self, name: str) -> tuple[Array, Array]:
        """The estimates of a block, and their sigmas."""
        place = self.problem.places[name]
        spread = np.linalg.norm(self._root[place], axis=1)
        return self._estimate[place] * self._sigmas[place], spread * self._sigmas[place]

    def dv_roots(self) -> list[Array]:
        """For each burn, the rows (3, constants) of a square root of the joint covariance of Δv."""
        return [
            term.prior_root @ self._root[self.problem.places[f"burn {k}"]]
            for k, term in enumerate(self.problem.burns)
        ]

    @property
    def chi2(self) -> float:
        return float(self.unexplained @ self.unexplained)

    @cached_property
    def unexplained(self) -> Array:
        """The whitened residuals that the constants leave. Their sum of squares is chi-square."""
        q, _, residual = self._factors
        return residual - q @ (q.T @ residual)

    def projected(self, columns: Array) -> Array:
        """Further columns (rows, ...), whitened, less what the constants could mimic of them."""
        q, flat = self._factors[0], columns.reshape(len(columns), -1)
        whitened = filtered(self._system, flat).whitened
        out = -q @ (q[: len(flat)].T @ whitened)
        out[: len(flat)] += whitened
        return out.reshape(len(q), *columns.shape[1:])

    @cached_property
    def _smoothed(self) -> Smoothed:
        """With the residuals that the constants leave, in the last column."""
        columns = self._columns.copy()
        columns[:, -1] -= columns[:, :-1] @ self._estimate
        return smoothed(self._system, columns)

    def jump_information(self) -> tuple[Array, Array, Array]:
        """The log-likelihood of a jump d of the state just before each sighting is b'd - d'Fd / 2.

        Gives F, b, and what F would be if the constants were known, which sets its rounding.
        """
        found, events = self._smoothed, self.problem.arc.sighting_events
        gradient, known = found.gradient[events, STATE], found.curvature[events]
        shared = gradient[..., :-1] @ self._root
        q, _, residual = self._factors
        held = self._estimate - self._root @ (q.T @ residual)
        return known - shared @ shared.mT, gradient[..., -1] + gradient[..., :-1] @ held, known

    def deletion_residuals(self) -> tuple[Array, Array]:
        """Each row's residual from a fit to all the others, and its expected variance."""
        weighted, precision = self._smoothed.weighted, self._smoothed.precision
        left = np.maximum(
            precision - ((weighted[:, :-1] @ self._root) ** 2).sum(axis=1), 1e-12 * precision
        )
        variance = 1 / left - np.asarray(self.problem.outlier_sigmas) ** 2
        return weighted[:, -1] / left, np.maximum(
            variance, self.problem.errors.white_sigmas(self.components) ** 2
        )

    @cached_property
    def maneuvers(self) -> tuple[Maneuver, ...]:
        return tuple(
            maneuver._replace(dv_km_s=maneuver.dv_km_s + root @ self.constant(f"burn {k}")[0])
            for k, (maneuver, _, root) in enumerate(self.problem.burns)
        )

    def orbit(self) -> tuple[Array, Array]:
        """At each sighting, the estimated state less the path's, and its covariance."""
        change, root = self._by_constants
        wandering = self._smoothed.orbit_covariance[self.problem.arc.sighting_events]
        return change, wandering + root @ root.mT

    def state_by(self, name: str) -> Array:
        """(sightings, 6): how the state goes with an error of one sigma in a single constant."""
        own = self._root[self.problem.places[name].start]
        return self._by_constants[1] @ own / np.linalg.norm(own)

    def states_by(self, names: Sequence[str]) -> Array:
        """(sightings, 6, count): how the states would move if these scaled constants were set."""
        own = np.vstack([self._root[self.problem.places[name]] for name in names])
        return self._by_constants[1] @ np.linalg.pinv(own)

    @cached_property
    def _by_constants(self) -> tuple[Array, Array]:
        """The change of each state, and a square root of what the constants add to its doubt."""
        problem, arc, found = self.problem, self.problem.arc, self._smoothed
        partials = np.zeros((len(arc.t_s), STATE_SIZE, len(self._root)))
        partials[..., problem.places["state"]] = problem.state_root * self._sigmas[0]
        for k, (maneuver, _, root) in enumerate(problem.burns):
            partials[..., problem.places[f"burn {k}"]] = arc.unit_changes(maneuver) @ root
            if problem.free_times:
                partials[..., problem.places[f"time {k}"].start] = problem.by_time[k]
        if "sun_fixed" in problem.blocks:
            partials[..., problem.places["sun_fixed"]] = (
                arc.sun_fixed_changes * self.components["sun_fixed"]
            )
        if "tide" in problem.blocks:
            partials[..., problem.places["tide"].start] = arc.tide_changes
        partials = arc.sighting_matrices @ partials
        by_coefficients = arc.table.by_coefficients[arc.table.index(arc.t_s)]
        for name in _COEFFICIENTS.keys() & problem.blocks.keys():
            k = problem.places[name].start
            partials[..., k] = (
                by_coefficients[..., _COEFFICIENTS[name] - COEFFICIENTS.start] * self._sigmas[k]
            )
        drifted = found.orbit[arc.sighting_events]
        moved = (arc.sighting_matrices @ problem.offset[..., None])[..., 0]
        root = (partials - drifted[..., :-1]) @ self._root
        return moved + partials @ self._estimate + drifted[..., -1], root

    def _forcing(self) -> Forcing:
        arc, (sigma, kept) = self.problem.arc, self.problem.errors.forcing_process(self.components)
        if not arc.path.forcing.values.size:
            return arc.path.forcing
        values = self._smoothed.gradient[arc.noise_events, STATE_SIZE:, -1].copy()
        values[1:] *= 1 - kept**2
        for k in range(1, len(values)):
            values[k] += kept * values[k - 1]
        values *= sigma
        if self.components.get("sun_fixed") and arc.obs.epoch:
            # Left out of the path, a steady force would keep it too far off to be linear.
            middles = np.minimum(arc.path.noise_nodes_s + arc.path.forcing.step_s / 2, arc.t_s[-1])
            steady = self.constant("sun_fixed")[0] @ sun_fixed_axes(arc.obs.epoch, middles)
            values[:, PUSH] += dots(arc.table.axes(middles), steady[:, None])
        values[:, DRAG_SHARE] = np.maximum(values[:, DRAG_SHARE], LEAST_DRAG_SHARE)
        return arc.path.forcing._replace(values=values[None])

    def path(self) -> ReferencePath:
        """The next reference: a Gauss-Newton step, shortened to where the linear model can hold."""
        old = self.problem.arc.path
        coast = old.coast.copy()
        step = self.problem.state_root @ self.constant("state")[0]
        reach = max(lengths(step[part]) / lengths(coast[part]) for part in (POSITION, VELOCITY))
        coast[STATE] += step / max(reach / (STATE_SPREAD / 2), 1.0)
        coast[VELOCITY] = energy_corrected(old.coast, coast, old.dynamics.mu)
        for name in _COEFFICIENTS.keys() & self.problem.blocks.keys():
            coast[_COEFFICIENTS[name]] += self.constant(name)[0][0]
        return replace(old, coast=coast, burns=self.maneuvers, forcing=self._forcing())
