"""``predict``: a satellite's passes, where to point, and how surely."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simharness.api.flight import SGP4, Flight, epoch_of
from simharness.api.many import Done, for_each
from simharness.api.objects import FoundObject, Objects
from simharness.api.prediction import Pass, Prediction, Predictions
from simharness.api.reconstruction import Reconstruction
from simharness.api.solution import Solution
from simharness.arguments import public
from simharness.arrays import POSITION, Array, dots, lengths, nans, units
from simharness.astro.constants import ARCSEC, DAY, EARTH_RADIUS
from simharness.astro.earth.sites import Site, angle_rates, angles
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.start import Start
from simharness.astro.twobody.elements import periods
from simharness.errors import InputError, NoResultError, warn
from simharness.estimator.growth import grown_covariance, sky_radius_rad, usual_force_errors
from simharness.formats.observations.records import ReadOptions
from simharness.formats.observations.sitelist import site_of
from simharness.formats.orbits.catalogue import Catalogue
from simharness.formats.satellites import chosen_satellite, name_of_satellite
from simharness.measurements.corrections import with_aberration, with_refraction
from simharness.measurements.sightline import slowness
from simharness.sim.pointing import SiteSky
from simharness.solvers.iod.steps.range_posterior import HELD

MOST_HOURS, MOST_POINTINGS = 24.0 * 366, 1_000_000
#: Without a step, the longest of these that gives so many pointings a revolution is used.
USUAL_STEPS_S, PER_REVOLUTION = (30.0, 60.0, 300.0, 600.0), 80
#: An element set that is this many days from the prediction is warned of.
STALE_DAYS = 14
#: Samples are flown to this many times at once, to bound the memory.
BLOCK = 2000


def _start_of(orbit: Any, satellite: str | None, near: Epoch | None) -> Start:
    if isinstance(orbit, Objects):
        names = [x.name for x in orbit.objects]
        orbit = orbit.objects[names.index(chosen_satellite(names, satellite, "the result"))]
    if isinstance(orbit, FoundObject):
        if orbit.reconstruction is None:
            raise NoResultError(f"{orbit.name} has no orbit to predict from")
        start = orbit.reconstruction._last_start()
    elif isinstance(orbit, Solution | Reconstruction):
        start = orbit._last_start()
    elif isinstance(orbit, Catalogue):
        start = orbit.orbit(satellite, near, latest=True)
    else:
        raise InputError(
            f"predict cannot take an orbit of type {type(orbit).__name__}; give the result of "
            "solve, fit or reconstruct, or the path of an orbit file"
        )
    if start.epoch is None:
        raise InputError("this orbit has no date, so it has no place in the sky; give a dated one")
    return start


def _flight(start: Start, dynamics: Any, span_s: Array) -> Flight:
    """The sky is the real one, so precise forces are used unless a fit has chosen others."""
    chosen = dict(dynamics) if isinstance(dynamics, Mapping) else {"model": dynamics}
    if not chosen.get("model") and start.force_errors is None and not start.path:
        chosen["model"] = "precise"
    return Flight.of(start, chosen, None, span_s)


def _spread_of_samples(flight: Flight, t_s: Array, lines: Array, sites: Array) -> Array:
    """The angle that holds 95 % of the samples that have not decayed."""
    assert flight.start.samples is not None
    orbits, out = flight.dynamics.orbits(flight.start.samples), []
    for part in np.array_split(np.arange(len(t_s)), len(t_s) // BLOCK + 1):
        others = flight.dynamics.states(orbits, 0.0, t_s[None, part], solid=True)
        others = others[..., POSITION] - sites[part]
        apart = np.arctan2(lengths(np.cross(others, lines[part])), dots(others, lines[part]))
        apart[:, np.isnan(apart).all(axis=0)] = math.pi
        out.append(np.nanquantile(apart, HELD, axis=0))
    return np.concatenate(out)


def _radius_rad(flight: Flight, t_s: Array, states: Array, sites: Array) -> Array:
    """About each pointing. NaN if the orbit says nothing of its doubt."""
    start, dynamics = flight.start, flight.dynamics
    if start.covariance is None or not np.isfinite(start.covariance).all():
        return nans(len(t_s))
    lines, errors = states[:, POSITION] - sites, start.force_errors
    known = start.covariance if start.samples is None else 0.0 * start.covariance
    covariance = grown_covariance(
        dynamics, flight.orbit, known,
        usual_force_errors(dynamics, start.state) if errors is None else errors, t_s,
    )  # fmt: skip
    radius = sky_radius_rad(covariance, lines)
    if start.samples is not None:
        radius = np.hypot(radius, _spread_of_samples(flight, t_s, lines, sites))
    if (trusted := _flight(start, None, t_s)).model != flight.model:
        radius += lengths(units(trusted.states(t_s)[:, POSITION] - sites) - units(lines))
    return np.fmin(radius, math.pi)


def _pointings(
    flight: Flight, sky: SiteSky, t_s: Array, catalogue: bool, refracted: bool
) -> dict[str, Any]:
    states, horizon = flight.followed(t_s), sky.horizon(t_s)
    view = sky.view(t_s, states)
    among_stars = over_horizon = view.direction
    if catalogue:
        among_stars = with_aberration(view.direction, sky.epoch, t_s, -1.0)
    if refracted:
        over_horizon = with_refraction(view.direction, horizon.axes[:, 2], np.array(sky.site.alt_m))
    found = {
        ("ra_deg", "dec_deg"): angles(among_stars),
        ("az_deg", "el_deg"): angles(over_horizon, horizon),
        ("ra_rate_deg_s", "dec_rate_deg_s"): angle_rates(view.direction, view.turning, None),
        ("az_rate_deg_s", "el_rate_deg_s"): angle_rates(view.direction, view.turning, horizon),
    }
    table: dict[str, Any] = {"epoch": sky.epoch.iso_times(t_s)}
    for names, values in found.items():
        table |= zip(names, np.degrees(values), strict=True)
    return table | {
        "range_km": view.range_km,
        "rate_arcsec_s": lengths(view.turning) / ARCSEC,
        "sunlit": view.seen,
        "radius_95_arcsec": _radius_rad(flight, t_s, states, horizon.position) / ARCSEC,
    }


def _check(hours: float, step_s: float | None, lowest: float, field: float | None) -> None:
    if not 0 <= hours <= MOST_HOURS:
        raise InputError(f"--hours is {hours:g}; give 0 to {MOST_HOURS:,.0f}")
    if step_s is not None and not (
        0 < step_s < math.inf and 3600 * hours <= MOST_POINTINGS * step_s
    ):
        raise InputError(
            f"--step is {step_s:g}; give a positive time that makes at most "
            f"{MOST_POINTINGS:,} pointings"
        )
    if not -90 <= lowest <= 90:
        raise InputError(f"--min-elevation-deg is {lowest:g}; give -90 to 90")
    if field is not None and not 0 < field < math.inf:
        raise InputError(f"--field-of-view-arcmin is {field:g}; give the field's positive width")


def _usual_step_s(start: Start) -> float:
    period = float(periods(start.state))
    return max((x for x in USUAL_STEPS_S if x * PER_REVOLUTION <= period), default=USUAL_STEPS_S[0])


def _check_size(starts: Sequence[Start], hours: float, step_s: float | None, lowest: float) -> None:
    """Of the whole request. Only the steps at which a satellite is up are kept."""
    radii = np.array([max(float(lengths(x.state[POSITION])), EARTH_RADIUS) for x in starts])
    steps = np.array([1 + 3600 * hours / (step_s or _usual_step_s(x)) for x in starts])
    # The share of its sphere that lies above a site's horizon.
    share_up = (1 - EARTH_RADIUS / radii) / 2 if lowest >= 0 and step_s is None else 1.0
    if (count := float(np.sum(steps * share_up))) > MOST_POINTINGS:
        raise InputError(
            f"{len(starts):,} satellites would make about {count:,.0f} pointings, and the limit is "
            f"{MOST_POINTINGS:,}; give fewer --hours, a longer --step, or one --satellite"
        )


def _warn(flight: Flight, first_s: float, field: float | None) -> None:
    start = flight.start
    if flight.model == SGP4 and abs(first_s) > STALE_DAYS * DAY:
        warn(
            f"these elements are {abs(first_s) / DAY:,.0f} days from the start, and may be far "
            "off; use nearer ones"
        )
    if field and start.covariance is None:
        warn(
            "this orbit has no covariance, so nothing can be said of the field of view; predict "
            "from the result of solve, fit or reconstruct"
        )
    if thrust := (start.force_errors or {}).get("thrust_m_s2"):
        warn(
            f"the satellite was still under thrust of {thrust:.2g} m/s^2 when it was last seen. It "
            "is flown on without it, and the radius allows for the thrust going on"
        )
    if len(flight.burns) and start.covariance is not None:
        warn("an OPM does not hold its burns' errors, so the radius lacks them; use the --json")


@dataclass(frozen=True)
class _Plan:
    """What was asked, for any one orbit."""

    site: Site
    first: Epoch | None
    hours: float
    step_s: float | None
    min_elevation_deg: float
    field_arcmin: float | None
    astrometry: str
    refracted: bool
    light_time: bool
    dynamics: Any

    def __call__(self, origin: Start) -> Prediction:
        assert origin.epoch is not None
        span = (self.first.since(origin.epoch) if self.first else 0.0) + np.array(
            [0.0, 3600 * self.hours]
        )
        flight, period = _flight(origin, self.dynamics, span), float(periods(origin.state))
        flight.followed(span)
        _warn(flight, span[0], self.field_arcmin)
        sky = SiteSky(flight.states, origin.epoch, self.site, slowness(self.light_time))
        lowest = math.radians(self.min_elevation_deg)
        t_s = np.arange(span[0], span[1] + 1e-6, self.step_s or _usual_step_s(origin))
        up = ~(sky.elevation(t_s) < lowest)
        # The first time is always worked out, so that even an empty table has its columns.
        table = _pointings(
            flight,
            sky,
            t_s[up] if up.any() else t_s[:1],
            self.astrometry == "catalogue",
            self.refracted,
        )
        return Prediction(
            tuple(Pass.of(x, origin.epoch) for x in sky.passes(span[0], span[1], lowest, period)),
            {name: np.asarray(values)[: up.sum()] for name, values in table.items()},
            origin.name, self.site, flight.model, self.astrometry, self.refracted,
            self.field_arcmin, t_s[up], sky, (span[0], span[1]),
        )  # fmt: skip


def _starts(
    orbits: Catalogue | Objects, names: list[str], near: Epoch | None
) -> Iterator[Start | Done]:
    for name in names:
        try:
            yield (
                orbits.orbit_of(name, near, latest=True)
                if isinstance(orbits, Catalogue)
                else _start_of(orbits, name, near)
            )
        except (InputError, NoResultError) as error:
            yield Done(failure=str(error))


@public
def predict(
    orbit: Any,
    site: Any,
    *,
    start: Any = None,
    hours: float = 24.0,
    step_s: float | None = None,
    min_elevation_deg: float = 0.0,
    field_of_view_arcmin: float | None = None,
    astrometry: str = "apparent",
    refracted: bool = False,
    light_time: bool = True,
    dynamics: Any = None,
    satellite: str | int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
) -> Any:
    """The passes over a site, and a pointing at each step while the satellite is up.

    It returns a ``Prediction``, or ``Predictions`` if the orbits are of several satellites.

    orbit: a result of ``solve``, ``fit`` or ``reconstruct``, or the path of any orbit file.
    site: "psudo", "LAT,LON,ALT_M" or those numbers.
    start: a UTC date, or "now". By default it is the orbit's own epoch.
    field_of_view_arcmin: the width of a field, to be told when the satellite may leave it.
    astrometry: "catalogue" gives RA and Dec as a star chart has them, without annual aberration.
    refracted: whether the elevation is raised by standard air.
    dynamics: by default those that a fit chose, sgp4 for an element set, or else "precise".
    satellite: which one, of a file that holds several.
    workers, scheduler: for several satellites, the local processes, or a Dask address or client.
    """
    ReadOptions(astrometry=astrometry)  # it checks the word
    _check(hours, step_s, min_elevation_deg, field_of_view_arcmin)
    place, first = site_of(site), None if start is None else epoch_of(start, "--start")
    plan = _Plan(
        place,
        first,
        hours,
        step_s,
        min_elevation_deg,
        field_of_view_arcmin,
        astrometry,
        bool(refracted),
        light_time,
        dynamics,
    )
    orbit = Catalogue.read(os.fspath(orbit)) if isinstance(orbit, str | os.PathLike) else orbit
    names = (
        orbit.names
        if isinstance(orbit, Catalogue)
        else [x.name for x in getattr(orbit, "objects", ())]
    )
    if satellite is not None or len(names) < 2:
        return plan(_start_of(orbit, name_of_satellite(satellite), first))
    starts = list(_starts(orbit, names, first))
    _check_size([x for x in starts if isinstance(x, Start)], hours, step_s, min_elevation_deg)
    if first is None:  # one list needs one start: that of the newest orbit
        epochs = [x.epoch for x in starts if isinstance(x, Start) and x.epoch]
        plan = replace(plan, first=max(epochs, key=lambda x: x.since(epochs[0]), default=None))
    results = for_each(plan, starts, len(names), workers, scheduler)
    for name, done in zip(names, results, strict=True):
        for text in (
            *done.warnings,
            *([f"it is left out: {done.failure}"] if done.failure else []),
        ):
            warn(f"{name}: {text}")
    if not (
        found := [
            replace(x.value, satellite=x.value.satellite or name)
            for name, x in zip(names, results, strict=True)
            if x.value
        ]
    ):
        raise NoResultError("none of these satellites can be predicted; see the warnings")
    return Predictions(
        tuple(found), tuple(name for name, x in zip(names, results, strict=True) if x.failure)
    )
