"""The true path of every trial in a block."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simharness.arrays import BURN_TIME, DV, STATE_SIZE, Array, columns, dots, units
from simharness.astro.constants import GEO_RADIUS_KM, MU
from simharness.astro.earth.sites import horizons
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.element_set import ElementSet
from simharness.astro.propagation.layout import COEFFICIENTS, DURATION
from simharness.astro.propagation.tabulated import TabulatedOrbit
from simharness.astro.propagation.trajectory import UNFORCED
from simharness.astro.twobody.elements import to_states
from simharness.truth.draws import Trials, blocked, common, flat
from simharness.truth.forcing import RandomForces
from simharness.truth.populations import in_view

#: What J2 adds to the osculating semi-major axis of a geostationary orbit. The Sun and the Moon
#: leave a drift of up to 0.03 deg a day.
GEO_PERTURBED_KM = 2.09


class Vantage(NamedTuple):
    """Where the first track is seen from, for an orbit that is placed by it."""

    t_s: Array
    site_km: Array
    axes: Array  # the site's east, north and up
    lowest: Array  # the least elevation of a population


@dataclass(frozen=True)
class Truth:
    """Arrays are in the form that ``Trials`` describes."""

    dynamics: Dynamics
    orbits: Array  # rows of parameters, with their burns in time order
    t0: Array
    log: Array  # (cells, trials, burns, parts): each burn's RTN Δv, its middle and its duration
    path: ElementSet | TabulatedOrbit | None = None  # what gives the states, if the dynamics do not
    random: RandomForces | None = None
    random_key: int = 0

    @property
    def burns(self) -> Array:
        """(cells, trials, count, 4) of R, T, N and time."""
        return self.log[..., :DURATION]

    def rows(self, shape: tuple[int, ...], index: Array) -> Truth:
        """Some rows of the flattened block, as the trials of one cell."""
        orbits, t0, log, *random = (
            flat(x, shape)[None, index]
            for x in (self.orbits, self.t0, self.log, *(self.random or ()))
        )
        return replace(
            self, orbits=orbits, t0=t0, log=log, random=self.random and RandomForces(*random)
        )

    def states(self, t_s: Array) -> Array:
        """At times (cells, trials, n). NaN once the orbit has met the ground."""
        if self.path:
            assert self.dynamics.epoch is not None
            return self.path.states(self.dynamics.epoch, t_s)
        shape = common(self.orbits, self.t0, t_s)
        orbits, t0, times = (flat(x, shape) for x in (self.orbits, self.t0, t_s))
        forcing = (
            self.random.forcing(self.random_key, shape, t0, times) if self.random else UNFORCED
        )
        return blocked(self.dynamics.states(orbits, t0, times, solid=True, forcing=forcing), shape)


def _geostationary(trials: Trials, epoch: Epoch) -> Array:
    """At time 0, at its perigee and on its ascending node, over the equator of date."""
    longitude, e, tilt = (
        trials["orbit.geo_lon_deg"],
        np.abs(trials["orbit.e"]),
        np.radians(trials["orbit.i_deg"]),
    )
    below = horizons(epoch, np.zeros((1, 1)), columns(0.0, longitude, 0.0))
    east, north, up = np.moveaxis(below.axes, -2, 0)
    a = GEO_RADIUS_KM + GEO_PERTURBED_KM * (
        trials.settings.dynamics.model in ("j2", "full", "precise")
    )
    heading = np.cos(tilt)[..., None] * east + np.sin(tilt)[..., None] * north
    r, v = (a * (1 - e))[..., None] * up, np.sqrt(MU / a * (1 + e) / (1 - e))[..., None] * heading
    return np.concatenate(np.broadcast_arrays(r, v), axis=-1)


def _conic(trials: Trials) -> tuple[Array, Array]:
    """p and e."""
    e = np.abs(trials["orbit.e"])
    p = trials["orbit.a_km"] * (1 - e * e) + trials["orbit.p_km"]
    return p + trials["orbit.perigee_km"] * (1 + e), e


def _from_elements(trials: Trials) -> Array:
    p, e = _conic(trials)
    angles = trials.vector(*(f"orbit.{x}_deg" for x in ("i", "raan", "argp", "nu")))
    elements = np.empty((*common(p, angles), 6))
    elements[..., 0], elements[..., 1], elements[..., 2:] = p, e, np.radians(angles)
    elements[~((elements[..., 0] > 0) & (1 + e * np.cos(elements[..., 5]) > 0))] = np.nan
    return to_states(elements)


def _on_sight_line(trials: Trials, view: Vantage) -> Array:
    """Where a sight line reaches the orbit's radius, moving on a heading."""
    is_azel = trials.settings.orbit.elevation_deg is not None
    names = ("azimuth", "elevation") if is_azel else ("ra", "dec")
    around, up, nu, heading = (
        np.radians(trials[f"orbit.{name}_deg"]) for name in (*names, "nu", "heading")
    )
    x, y, z = np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)
    line = dots(view.axes.mT, columns(y, x, z)[..., None, :]) if is_azel else columns(x, y, z)
    p, e = _conic(trials)
    radius, along = p / (1 + e * np.cos(nu)), dots(view.site_km, line)
    distance = np.sqrt(along**2 + radius**2 - dots(view.site_km, view.site_km)) - along
    r = view.site_km + np.where((distance > 0) & (radius > 0), distance, np.nan)[..., None] * line
    longitude = np.arctan2(r[..., 1], r[..., 0])
    outward, east = units(r), columns(-np.sin(longitude), np.cos(longitude), 0.0)
    ahead = np.cos(heading)[..., None] * np.cross(outward, east) + np.sin(heading)[..., None] * east
    rising, across = np.sqrt(MU / p) * e * np.sin(nu), np.sqrt(MU * p) / radius
    v = rising[..., None] * outward + across[..., None] * ahead
    return np.concatenate(np.broadcast_arrays(r, v), axis=-1)


def start_of(trials: Trials, epoch: Epoch, view: Vantage) -> tuple[Array, Array]:
    """States, and the time at which they hold."""
    orbit = trials.settings.orbit
    if orbit.population:
        shape = common(view.site_km, view.lowest, trials.index[None])
        given = (flat(x, shape) for x in (trials.numbers[None], view.site_km, view.lowest))
        return blocked(in_view(orbit.population, trials.key("population"), *given), shape), view.t_s
    t0 = np.full((1, 1), Epoch.parse(orbit.epoch).since(epoch) if orbit.epoch else 0.0)
    if orbit.at_first_track or orbit.has_sight_line:
        t0 = np.round(view.t_s, 6)
    if orbit.has_sight_line:
        return _on_sight_line(trials, view), t0
    if orbit.geo_lon_deg is not None:
        return _geostationary(trials, epoch), t0
    if table := trials.settings.tabulated_orbit:
        t0 += table.span_s[0] + table.epoch.since(epoch)
        return table.states(epoch, t0), t0
    if orbit.tle:
        return orbit.as_tle().states(epoch, t0), t0
    if orbit.r_km:
        return trials.vector(
            *(f"orbit.{name}.{k}" for name in ("r_km", "v_km_s") for k in range(3))
        ), t0
    return _from_elements(trials), t0


def _repeated(trials: Trials, k: int, first: Array) -> Array:
    """(cells, trials, count, parts): the burns of one maneuver."""
    if not (repeat := trials.settings.maneuvers[k].repeat):
        return first[:, :, None]
    every_s, number = np.abs(trials[f"maneuvers.{k}.repeat.every_s"]), np.arange(repeat.count)
    burns = np.broadcast_to(
        first[:, :, None], (*common(first, every_s), repeat.count, first.shape[2])
    ).copy()
    burns[..., BURN_TIME] += every_s[..., None] * number
    if repeat.flip_normal:
        burns[..., DV][..., 2] *= (-1.0) ** number
    return burns


def _log(trials: Trials, gaps_s: Array | None) -> tuple[Array, Array]:
    """The burns in time order, and which of them are steered inertially."""
    maneuvers = trials.settings.maneuvers
    if not maneuvers:
        return np.zeros((1, 1, 0, DURATION + 1)), np.zeros((1, 1, 0), bool)
    for k, maneuver in enumerate(maneuvers):
        if maneuver.in_gap is not None and gaps_s is not None:
            start, end = np.moveaxis(gaps_s[:, :, maneuver.after_track], -1, 0)
            at_s = start + trials[f"maneuvers.{k}.in_gap"] * (end - start)
            trials = replace(trials, pinned={**trials.pinned, f"maneuvers.{k}.at_s": at_s})
    parts = ("dv_rtn_m_s.0", "dv_rtn_m_s.1", "dv_rtn_m_s.2", "at_s", "duration_s")
    log = trials.vector(*(f"maneuvers.{k}.{part}" for k in range(len(maneuvers)) for part in parts))
    log = log.reshape(*log.shape[:2], len(maneuvers), len(parts))
    log[..., DV], log[..., DURATION] = log[..., DV] / 1000, np.abs(log[..., DURATION])
    each = [_repeated(trials, k, log[:, :, k]) for k in range(len(maneuvers))]
    shape = common(*each)
    log = np.concatenate([np.broadcast_to(x, (*shape, *x.shape[2:])) for x in each], axis=2)
    order = np.argsort(log[..., BURN_TIME], axis=2, kind="stable")
    inertial = np.repeat(
        [x.steering == "inertial" for x in maneuvers], [x.count for x in maneuvers]
    )
    return np.take_along_axis(log, order[..., None], axis=2), inertial[order]


def truth_of(
    trials: Trials, epoch: Epoch, start: tuple[Array, Array], gaps_s: Array | None
) -> Truth:
    """From ``start_of``. ``gaps_s`` (cells, trials, gaps, 2) lie between the tracks."""
    settings, (states, t0) = trials.settings, start
    dynamics = settings.dynamics.dynamics(epoch)
    (log, inertial), random = _log(trials, gaps_s), RandomForces.of(trials)
    body = np.abs(trials.vector("dynamics.drag_m2_kg", "dynamics.radiation_m2_kg"))
    shape = common(states, t0, body, log, *(random or ()))
    orbits = dynamics.orbits(np.broadcast_to(states, (*shape, STATE_SIZE)), log)
    orbits[..., COEFFICIENTS] = body * [dynamics.has("drag"), dynamics.has("radiation")]
    path = (
        settings.orbit.as_tle() if settings.dynamics.model == "sgp4" else settings.tabulated_orbit
    )
    if inertial.any() and not path:
        orbits = blocked(
            dynamics.in_own_frames(*(flat(x, shape) for x in (orbits, t0, inertial))), shape
        )
    return Truth(dynamics, orbits, t0, log, path, random, trials.key("random forces"))
