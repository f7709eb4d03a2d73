"""An orbit from any source, with the way that it moves. ``propagate`` and ``predict`` share it."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simharness.arrays import BURN_TIME, Array
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import MODELS, Dynamics
from simharness.astro.propagation.element_set import ElementSet
from simharness.astro.propagation.layout import DURATION, PER_BURN
from simharness.astro.propagation.start import Start
from simharness.astro.propagation.tabulated import TabulatedOrbit
from simharness.astro.twobody.elements import periods
from simharness.errors import InputError, NoResultError, quoted, warn
from simharness.formats.orbits.reading import COARSE_KM

#: Without a step, an ephemeris has about this many states a revolution, within these counts.
PER_REVOLUTION, FEWEST, MOST = 120, 200, 20_000
#: The names under which an orbit is moved by its own element set, or read from its own table.
SGP4, EPHEMERIS = "sgp4", "ephemeris"


def epoch_of(given: Any, flag: str) -> Epoch:
    """From ISO text, "now" or a datetime. One with no zone is UTC."""
    if isinstance(given, str) and given.strip().lower() == "now":
        given = dt.datetime.now(dt.UTC)
    try:
        return Epoch.parse(str(given))
    except ValueError as error:
        raise InputError(f"{flag} {quoted(given)} cannot be read; {error}") from None


def _warn_of_table(table: TabulatedOrbit, epoch: Epoch, t_s: Array) -> None:
    first, last = np.array(table.span_s) + table.epoch.since(epoch)
    is_flown, is_within = np.isnan(table.states(epoch, t_s)[:, 0]), (t_s > first) & (t_s < last)
    if (is_flown & ~is_within).any():
        warn("some times are outside the ephemeris, so precise dynamics go on from its end")
    if (is_flown & is_within).any():
        warn(
            f"the ephemeris has a hole or a maneuver at {t_s[is_flown & is_within][0]:,.0f} s, so "
            "precise dynamics are flown across it from both sides"
        )
    error_km, at_s = table.worst_error_km(epoch, t_s)
    if error_km > COARSE_KM:
        warn(
            f"the ephemeris is too coarse at {at_s:,.0f} s, where a position is in doubt by about "
            f"{1000 * error_km:,.0f} m; give one with a shorter step"
        )


@dataclass(frozen=True)
class Flight:
    """Times are seconds from the start."""

    start: Start
    dynamics: Dynamics
    model: str
    burns: Array

    @classmethod
    def of(cls, start: Start, choice: Any, mu: float | None, span_s: Array) -> Flight:
        """It flies the planned burns that lie between the start and any of the times."""
        if isinstance(choice, Dynamics):
            choice = choice.settings()
        settings = start.dynamics_under(
            choice if isinstance(choice, Mapping) else {"model": choice}
        )
        own = SGP4 if isinstance(start.path, ElementSet) else EPHEMERIS if start.path else None
        model = settings.pop("model", None) or own or "two-body"
        if model == SGP4 and (own != SGP4 or settings or mu):
            raise InputError(
                "sgp4 moves only a TLE or an OMM, and takes no settings; choose other --dynamics"
            )
        if model == own:
            beyond = Dynamics.of(settings | {"model": "precise"}, start.epoch)
            return cls(start, beyond, model, np.zeros((0, PER_BURN)))
        if model in ("full", "precise") and not start.epoch:
            raise InputError(f'"{model}" dynamics needs a date, for the Sun and Moon; give --epoch')
        dynamics = Dynamics.of(
            settings | {"model": model} | ({"mu": mu} if mu else {}), start.epoch
        )
        early, late = span_s.min(initial=0.0), span_s.max(initial=0.0)
        flown = tuple(
            x for x in start.planned if early - x.duration_s / 2 <= x.t_s <= late + x.duration_s / 2
        )
        return cls(start, dynamics, model, replace(start, planned=flown).burns(dynamics, 0.0))

    @property
    def has_forces(self) -> bool:
        return self.model in MODELS

    @property
    def orbit(self) -> Array:
        return self.dynamics.orbits(self.start.state[None], self.burns)

    def states(self, t_s: Array, *, solid: bool = False) -> Array:
        path, epoch = self.start.path, self.start.epoch
        if self.has_forces or not (path and epoch):
            return self.dynamics.states(self.orbit, 0.0, t_s[None], solid=solid)[0]
        states = path.states(epoch, t_s)
        if isinstance(path, TabulatedOrbit):
            self._fly_the_rest(path, epoch, t_s, states)
        return states

    def _fly_the_rest(self, table: TabulatedOrbit, epoch: Epoch, t_s: Array, states: Array) -> None:
        """Fill in the times beyond a table's ends, and in its holes by a blend from both sides."""
        spans = np.array([segment.span_s for segment in table.segments]) + table.epoch.since(epoch)

        def flown(end: float, times: Array) -> Array:
            orbit = self.dynamics.orbits(table.states(epoch, np.array([end])))
            return self.dynamics.states(orbit, end, times[None], solid=True)[0]

        for early, late in zip([-np.inf, *spans[:, 1]], [*spans[:, 0], np.inf], strict=True):
            if not (inside := (t_s > early) & (t_s < late) & np.isnan(states[:, 0])).any():
                continue
            sides = [flown(end, t_s[inside]) for end in (early, late) if np.isfinite(end)]
            share = ((t_s[inside] - early) / (late - early))[:, None] if len(sides) > 1 else 0.0
            states[inside] = sides[0] + share * (sides[-1] - sides[0])

    def followed(self, t_s: Array) -> Array:
        """``states``, with an error where the orbit is lost, and a warning past a table's ends."""
        states, path, epoch = self.states(t_s), self.start.path, self.start.epoch
        if (lost := np.isnan(states[:, 0])).any():
            cause = "it decays, falls into the Earth or needs too many steps"
            raise NoResultError(
                f"the orbit cannot be followed as far as {t_s[lost][0]:,.0f} s: {cause}. "
                "Shorten the time, or use other --dynamics"
            )
        if self.model == EPHEMERIS and isinstance(path, TabulatedOrbit) and epoch:
            _warn_of_table(path, epoch, t_s)
        return states

    @property
    def edges_s(self) -> Array:
        """The times of the impulses, and of each finite burn's ignition and cutoff."""
        return np.unique(self.burns[:, BURN_TIME] + np.outer([-0.5, 0.5], self.burns[:, DURATION]))

    def even_times(self, seconds: float) -> Array:
        turns = abs(seconds) / float(periods(self.start.state, self.dynamics.mu))
        count = int(np.clip(PER_REVOLUTION * turns, FEWEST, MOST))
        return np.linspace(0, seconds, count + 1 if seconds else 1)
