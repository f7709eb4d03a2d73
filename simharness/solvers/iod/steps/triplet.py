"""What the three-sighting methods share: choosing the triplet, and its degenerate geometry."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simharness.arrays import POSITION, STATE_SIZE, Array, Out, least, lengths, pick
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.vectors import Triad, cross, dot, norm, triad, unit
from simharness.fitting.differential_correction import fit
from simharness.fitting.least_squares import linearise
from simharness.jit import bound, inlined, kernel
from simharness.measurements.model import PackedSightings
from simharness.measurements.observations import Observations
from simharness.measurements.sightline import slowness
from simharness.solvers.estimate import Estimate, gathered, rows_of
from simharness.solvers.iod.steps.ranking import choose, clear, misses_grossly, rank
from simharness.status import DEGENERATE, IMPLAUSIBLE, answered, succeeded

#: A root nearer than this is the observer's own path.
LEAST_RANGE_KM = 20.0
#: Shares of a track that its triplet may span, tried in turn while the others fit badly.
SPANS = (1.0, 1 / 3, 1 / 9, 1 / 27)
#: Mean square residual, in sigmas, above which a narrower triplet is tried.
POOR_FIT = 100.0
#: The same, under which an orbit fits.
GOOD_FIT = 2.0
#: Directions that agree this well, in rad, agree to rounding.
ROUNDING = 1e-12
#: The terms of a series go as powers of the angle, in rad, that a circular orbit would turn through
#: between sightings. Beyond this they no longer shrink.
SERIES_REACH = 1.0


class Triplets(NamedTuple):
    """Three sightings of each trial. Times are NaN where a trial has no three."""

    t: Array
    lines: Array
    sites: Array
    sigma: Array
    ranges: Array | None
    delay: float


class Triplet(NamedTuple):
    """One trial's, inside a kernel. Times are from the middle sighting."""

    tau1: float
    tau3: float
    lines: Triad
    sites: Triad
    delay: float
    mu: float


#: A method: from triplets and mu to states (trials, k, 6) and the status where there are none.
Method = Callable[[Triplets, float], tuple[Array, Array]]


@inlined
def triplet_of(t: Array, lines: Array, sites: Array, delay: float, mu: float) -> Triplet:
    return Triplet(t[0] - t[1], t[2] - t[1], triad(lines), triad(sites), delay, mu)


@inlined
def is_degenerate(tri: Triplet, sigma: float) -> bool:
    """Whether the sightings cannot fix a range.

    They cannot if the lines share a plane, or share one with the Earth's centre to within noise.
    """
    if not tri.tau1 < 0.0 < tri.tau3:
        return True
    normal = cross(tri.lines[0], tri.lines[2])
    bend2, spread2 = dot(tri.lines[1], normal) ** 2, dot(normal, normal)
    if not bend2 > ROUNDING**2 * spread2:
        return True
    slack = 5.0 * sigma + 1e-8
    if bend2 > 4.0 * slack * slack * spread2:
        return False
    a, b = cross(tri.sites[0], tri.lines[0]), cross(tri.sites[2], tri.lines[2])
    plane = unit(a if dot(a, a) > dot(b, b) else b)
    for j in range(3):
        if abs(dot(plane, tri.lines[j])) > slack:
            return False
        if abs(dot(plane, tri.sites[j])) > slack * norm(tri.sites[j]):
            return False
    return True


def outer_pair(t_s: Array, valid: Array) -> Array:
    """(trials, 2): the first and the last valid sighting."""
    t = np.where(valid, t_s, np.nan)
    return np.column_stack([least(t), least(-t)])


def _spaced(obs: Observations, valid: Array, span: float, is_crossed: bool) -> tuple[Array, Array]:
    """Indices of three valid sightings at rising times about the middle, and where they exist.

    Of sightings at one time the first is taken, but the last for the middle if ``is_crossed``.
    """
    t = np.where(valid, obs.t_s, np.nan)
    first, last = np.fmin.reduce(t, axis=1)[:, None], np.fmax.reduce(t, axis=1)[:, None]
    inner = np.where((t > first) & (t < last), t, np.nan)
    off = np.abs(inner - obs.middle_s[:, None])
    middle = obs.count - 1 - least(off[:, ::-1]) if is_crossed else least(off)
    t2 = pick(inner, middle)[:, None]
    before = least(np.where(t < t2, np.abs(t - t2 - span * (first - t2)), np.nan))
    after = least(np.where(t > t2, np.abs(t - t2 - span * (last - t2)), np.nan))
    return np.column_stack([before, middle, after]), np.isfinite(t2[:, 0])


def triplets(
    obs: Observations, span: float = 1.0, ranged: bool = False, is_crossed: bool = False
) -> Triplets:
    """With ``ranged``, sightings that have a range are preferred where three do."""
    arrays = [obs.t_s, obs.direction, obs.site_km, obs.sigma_rad, obs.range_km if ranged else None]
    if obs.count != 3:
        index, enough = _spaced(obs, obs.has("angles"), span, is_crossed)
        if ranged:
            with_range, possible = _spaced(
                obs, obs.has("angles") & obs.has("range"), span, is_crossed
            )
            index[possible] = with_range[possible]
        arrays = [None if array is None else pick(array, index) for array in arrays]
        arrays[0] = np.where(enough[:, None], pick(obs.t_s, index), np.nan)
    t, lines, sites, sigma, ranges = arrays
    assert t is not None and lines is not None and sites is not None and sigma is not None
    return Triplets(t, lines, sites, sigma[:, 1], ranges, slowness(obs.light_time))


#: A compiled method for one triplet. It stores its states, and gives their count and the status
#: to report if there are none.
find_orbits: Callable[[Triplet, Out], tuple[int, int]]


def _each_triplet(
    t: Array,
    lines: Array,
    sites: Array,
    sigma: Array,
    delay: float,
    mu: float,
    found: Out,
    failure: Out,
) -> None:
    for k in range(len(t)):
        tri, count = triplet_of(t[k], lines[k], sites[k], delay, mu), 0
        failure[k] = DEGENERATE
        if not is_degenerate(tri, sigma[k]):
            count, failure[k] = find_orbits(tri, found[k])  # noqa: F821
        clear(found[k], count)


def triplet_method(method: Callable[[Triplet, Out], tuple[int, int]], slots: int) -> Method:
    """Run a compiled method, which finds up to ``slots`` orbits, on every sound triplet."""
    loop = kernel(bound(_each_triplet, find_orbits=method))

    def run(three: Triplets, mu: float) -> tuple[Array, Array]:
        found = np.empty((len(three.t), slots, STATE_SIZE))
        failure = np.empty(len(three.t), dtype=np.int8)
        loop(three.t, three.lines, three.sites, three.sigma, three.delay, mu, found, failure)
        return found, failure

    return run


def solve_triplets(
    obs: Observations, method: Method, mu: float, ranged: bool = False, *, exact: bool = False
) -> Estimate:
    """Run a method on the widest triplet of each track that the other sightings agree with.

    An ``exact`` method that they still contradict has missed a root.
    """
    spare = obs.count > 3 or obs.range_km is not None

    def attempt(
        some: Observations, span: float, is_crossed: bool = False
    ) -> tuple[Estimate, Array]:
        three = triplets(some, span, ranged, is_crossed)
        found, failure = method(three, mu)
        return choose(some, found, three.t[:, 1], failure, mu, spare)

    estimate, misfit = attempt(obs, SPANS[0])
    others = [(span, False) for span in SPANS[1:] if obs.count * span >= 1.5]
    if exact and len(obs.site_names) > 1 and obs.count > 3:  # with the parallax between two sites
        others.append((SPANS[0], True))
    for other in others:
        if not len(rows := np.flatnonzero(~(misfit < POOR_FIT))):
            break
        narrow, narrow_misfit = attempt(obs.select(rows), *other)
        better = answered(narrow.status) & ~(4 * narrow_misfit >= misfit[rows])
        estimate = gathered(estimate, [(rows[better], rows_of(narrow, better))])
        misfit[rows[better]] = narrow_misfit[better]
    if exact and len(rows := np.flatnonzero(misfit >= POOR_FIT)):
        return _with_missed_roots(obs, estimate, rows, mu)
    return estimate


def in_triplet(obs: Observations) -> Array:
    """Marks the sightings of each track's widest triplet."""
    is_used = np.zeros(obs.t_s.shape, bool)
    for t_s in triplets(obs).t.T:
        is_used[np.arange(obs.trials), (obs.t_s == t_s[:, None]).argmax(axis=1)] = True
    return is_used


def _with_missed_roots(obs: Observations, estimate: Estimate, rows: Array, mu: float) -> Estimate:
    """Two close roots can pass for one. Least squares goes from that one to the other.

    The answer stays a solution of three angles. It is taken only if it fits every sighting, which
    neither noise nor an error of the model allows.
    """
    dynamics = Dynamics(mu=mu)
    orbits, t0 = dynamics.orbits(estimate.state[rows]), obs.middle_s[rows]
    seen = PackedSightings.of(obs)
    is_wild = misses_grossly(linearise(seen, rows, dynamics, orbits, t0))
    estimate.status[rows[is_wild & succeeded(estimate.status[rows])]] = IMPLAUSIBLE
    near = fit(seen, rows, dynamics, orbits, t0).orbits
    angles = PackedSightings.of(obs.with_only({"angles"}))
    found = fit(angles, rows, dynamics, near, t0, use=in_triplet(obs)[rows]).orbits
    linear = linearise(seen, rows, dynamics, found, t0)
    fits = linear.chi2 <= GOOD_FIT * linear.measurement_count
    roots = np.ascontiguousarray(found[fits, None, :STATE_SIZE])
    return gathered(
        estimate, [(rows[fits], rank(roots, np.full(len(roots), DEGENERATE), mu=mu)[0])]
    )


def within_series(obs: Observations, estimate: Estimate, mu: float) -> Estimate:
    """A series in the time is for short arcs. Its answer is implausible beyond its reach."""
    t_s = np.where(obs.made(), np.abs(obs.t_s - obs.middle_s[:, None]), 0.0)
    radius = lengths(estimate.state[:, POSITION])
    # A long track may have been solved from a narrower triplet.
    narrowest = min(span for span in SPANS if span == SPANS[0] or obs.count * span >= 1.5)
    reach = narrowest * np.fmax.reduce(t_s, axis=1) * np.sqrt(mu / (radius * radius * radius))
    estimate.status[succeeded(estimate.status) & (reach > SERIES_REACH) & obs.timed] = IMPLAUSIBLE
    return estimate
