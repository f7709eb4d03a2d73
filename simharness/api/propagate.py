"""``propagate``: an orbit at other times."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from simharness.api.state import AXES, ELEMENTS, State, check_mu, from_elements, numbers_of
from simharness.arrays import BURN_TIME, VELOCITY, Array, lengths
from simharness.astro.constants import MU
from simharness.astro.earth.time import YEARS, Epoch, day_number, stamp
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.layout import DURATION, PER_BURN
from simharness.astro.twobody.elements import periods, to_elements
from simharness.errors import InputError, NoResultError, quoted, warn
from simharness.formats.orbits.oem import write_oem
from simharness.formats.orbits.reading import read_orbit
from simharness.formats.saving import output_kind, write_csv
from simharness.truth.start import Start, state_fault

MOST_STEPS = 5_000_000
#: Without a step, an ephemeris has about this many states a revolution, within these counts.
PER_REVOLUTION, FEWEST, MOST = 120, 200, 20_000


@dataclass(frozen=True)
class _Flight:
    """A start and its dynamics. Times are seconds from the start."""

    start: Start
    dynamics: Dynamics
    sgp4: bool
    burns: Array

    @property
    def orbit(self) -> Array:
        return self.dynamics.orbits(self.start.state[None], self.burns)

    def states(self, t_s: Array, *, solid: bool = False) -> Array:
        if self.sgp4 and self.start.tle:
            return self.start.tle.states(self.start.tle.epoch, t_s)
        return self.dynamics.states(self.orbit, 0.0, t_s[None], solid=solid)[0]

    @property
    def settings(self) -> dict[str, Any]:
        """Of the dynamics that go on from a state of this flight. SGP4 takes only its own TLE."""
        return {"model": "precise"} if self.sgp4 else self.dynamics.settings()

    @property
    def edges_s(self) -> Array:
        """The times of the impulses, and of each finite burn's ignition and cutoff."""
        return np.unique(self.burns[:, BURN_TIME] + np.outer([-0.5, 0.5], self.burns[:, DURATION]))

    def even_times(self, seconds: float) -> Array:
        turns = abs(seconds) / float(periods(self.start.state, self.dynamics.mu))
        count = int(np.clip(PER_REVOLUTION * turns, FEWEST, MOST))
        return np.linspace(0, seconds, count + 1 if seconds else 1)


@dataclass(frozen=True)
class Ephemeris:
    """States (n, 6) in GCRF, at ``t_s`` seconds from the start."""

    t_s: Array = field(repr=False)
    states: Array = field(repr=False)
    dynamics: str
    _flight: _Flight = field(repr=False)

    @property
    def initial(self) -> State:
        return State.of(self._flight.start.state, self._flight.dynamics.mu)

    @property
    def final(self) -> State:
        return State.of(self.states[-1], self._flight.dynamics.mu)

    def to_dict(self) -> dict[str, Any]:
        """What ``propagate --json`` prints."""
        start = self._flight.start
        ends = (("initial", 0.0, self.initial), ("final", self.t_s[-1], self.final))
        return {"dynamics": self.dynamics, "dynamics_settings": self._flight.settings} | {
            name: {"epoch": stamp(start.epoch, start.t_s + t_s)} | state.to_dict()
            for name, t_s, state in ends
        }

    def _segments(self) -> list[tuple[Array, Array]]:
        """In rising time, parted at each burn, which has a state on both sides."""
        times, flight = np.unique(np.round(self.t_s, 6)), self._flight
        cuts = np.unique([t for t in flight.edges_s if times[0] < t <= times[-1]])
        out, edges = [], [times[0], *cuts, times[-1]]
        for k, (early, late) in enumerate(zip(edges, edges[1:], strict=False)):
            own = np.unique([early, *times[(times > early + 1e-6) & (times < late - 1e-6)], late])
            states = flight.states(own)
            if k < len(cuts):
                states[-1] = flight.states(np.nextafter(own[-1:], -np.inf))[0]
            out.append((own, states))
        return out

    def write(self, path: str | Path) -> None:
        """As .csv or .oem."""
        start = self._flight.start
        if output_kind(path, "csv", "oem") == "oem":
            if start.epoch is None:
                raise InputError("an OEM needs dates; give --epoch, or write a .csv")
            return write_oem(path, start.name, start.epoch, self._segments())
        elements = to_elements(self.states, self._flight.dynamics.mu)
        elements[:, 2:] = np.degrees(elements[:, 2:])
        table: dict[str, Any] = {"time": start.epoch.iso_times(self.t_s)} if start.epoch else {}
        table["t_s"] = start.t_s + self.t_s
        table |= zip((*AXES, *ELEMENTS), np.hstack([self.states, elements]).T, strict=True)
        write_csv(path, list(table), zip(*table.values(), strict=True))

    def plot(self, path: str | Path) -> None:
        """Draw the orbit, its radius, speed, acceleration and elements, and the drifts."""
        from simharness.report.orbits.flight import draw_flight

        flight = self._flight
        t_s = flight.even_times(self.t_s[-1])
        states = flight.states(t_s)
        if flight.sgp4 or flight.dynamics.model == "j2-drift":  # these have no forces to sum
            pull = flight.states(t_s + 0.5)[:, VELOCITY] - flight.states(t_s - 0.5)[:, VELOCITY]
            pull[(np.abs(t_s[:, None] - flight.burns[:, BURN_TIME]) <= 0.5).any(axis=1)] = np.nan
        else:
            pull, _ = flight.dynamics.accelerations(flight.orbit[0], t_s, states)
        draw_flight(path, self.dynamics, flight.dynamics, t_s, states, lengths(pull))


def _start(
    state: Any, elements: Any, file: str | Path | None, epoch: str | None, mu: float
) -> Start:
    if sum(x is not None for x in (state, elements, file)) != 1:
        raise InputError("give one start: --state, --elements or an orbit file")
    if file is not None:
        start = read_orbit(file)
    elif elements is not None:
        start = Start(
            from_elements(
                numbers_of(elements, "--elements", "a,e,i,raan,argp,nu"), "--elements", mu
            )
        )
    else:
        start = Start(
            numbers_of(
                state.vector if isinstance(state, State) else state, "--state", "x,y,z,vx,vy,vz"
            )
        )
        if fault := state_fault(start.state):
            raise InputError(f"--state: {fault}")
    if epoch is None:
        return start
    if start.epoch:
        raise InputError(f"{file} has an epoch of its own; leave out --epoch")
    try:
        return replace(start, epoch=Epoch.parse(epoch), t_s=0.0)
    except ValueError as error:
        raise InputError(f"--epoch {quoted(epoch)} cannot be read; {error}") from None


def _flight(start: Start, choice: Any, mu: float | None, seconds: float) -> _Flight:
    if isinstance(choice, Dynamics):
        choice = choice.settings()
    settings = start.dynamics_under(choice if isinstance(choice, Mapping) else {"model": choice})
    model = settings.pop("model", None) or ("sgp4" if start.tle else "two-body")
    if model == "sgp4":
        if not start.tle or settings or mu:
            raise InputError(
                "sgp4 moves only a TLE, and takes no settings; choose other --dynamics"
            )
        return _Flight(start, Dynamics(), True, np.zeros((0, PER_BURN)))
    if model in ("full", "precise") and not start.epoch:
        raise InputError(f'"{model}" dynamics needs a date, for the Sun and Moon; give --epoch')
    dynamics = Dynamics.of(settings | {"model": model} | ({"mu": mu} if mu else {}), start.epoch)
    flown = tuple(
        x for x in start.planned if abs(x.t_s - seconds / 2) <= (abs(seconds) + x.duration_s) / 2
    )
    return _Flight(start, dynamics, False, replace(start, planned=flown).burns(dynamics, 0.0))


def _times(flight: _Flight, seconds: float, step_s: float | None) -> Array:
    if not abs(seconds) < 1e12:
        raise InputError(f"--seconds is {seconds}; give a finite time, under 1e12")
    first, last = day_number(YEARS[0], 1, 1), day_number(YEARS[-1], 12, 31)
    if (epoch := flight.start.epoch) and not first <= epoch.shifted(seconds).mjd <= last:
        raise InputError(
            f"--seconds is {seconds:g}, which leaves the years {YEARS[0]} to {YEARS[-1]}; "
            "shorten it"
        )
    if step_s is None:
        return flight.even_times(seconds)
    if not 0 < step_s < math.inf or abs(seconds) / step_s > MOST_STEPS:
        raise InputError(
            f"--step is {step_s:g}; give a positive time that makes at most {MOST_STEPS:,} steps"
        )
    whole = step_s * np.arange(math.ceil(abs(seconds) / step_s - 1e-9))
    return np.append(math.copysign(1, seconds) * whole + 0.0, seconds)


def propagate(
    state: Any = None,
    seconds: float = 0.0,
    *,
    elements: Any = None,
    file: str | Path | None = None,
    dynamics: Any = None,
    mu: float | None = None,
    epoch: str | None = None,
    step_s: float | None = None,
) -> Ephemeris:
    """Move an orbit by ``seconds``, which may be negative.

    state: a ``State``, or x, y, z, vx, vy, vz in km and km/s.
    elements: in its place, a in km, e, and i, raan, argp and nu in degrees.
    file: in its place, an OPM with its burns, a TLE, or our own JSON.
    dynamics: a name or a mapping of settings. By default they are those that the file names,
        sgp4 for a TLE, or else two-body.
    epoch: the UTC date of a start that has none.
    step_s: the step of the ephemeris, whose last time is always ``seconds``.
    """
    if mu is None and isinstance(dynamics, Mapping):
        mu = dynamics.get("mu")
    if mu is not None:
        check_mu(mu)
    flight = _flight(_start(state, elements, file, epoch, mu or MU), dynamics, mu, seconds)
    t_s = _times(flight, seconds, step_s)
    states = flight.states(t_s)
    if (lost := np.isnan(states[:, 0])).any():
        raise NoResultError(
            f"the orbit cannot be followed as far as {t_s[lost][0]:,.0f} s: it decays, falls into "
            "the Earth or needs too many steps. Shorten --seconds, or use simpler --dynamics"
        )
    about_earth = not flight.sgp4 and abs(flight.dynamics.mu / MU - 1) < 0.01
    if about_earth and (under := np.isnan(flight.states(t_s, solid=True)[:, 0])).any():
        warn(f"the orbit has hit the Earth by {t_s[under][0]:,.0f} s; later states pass through it")
    return Ephemeris(t_s, states, "sgp4" if flight.sgp4 else flight.dynamics.model, flight)
