"""``propagate``: an orbit at other times."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from simharness.api.flight import Flight, epoch_of
from simharness.api.state import AXES, ELEMENTS, State, check_mu, given_state
from simharness.arguments import public
from simharness.arrays import BURN_TIME, VELOCITY, Array, lengths
from simharness.astro.constants import MU
from simharness.astro.earth.time import YEARS, Epoch, day_number, stamp
from simharness.astro.propagation.start import Start
from simharness.astro.propagation.tabulated import TabulatedOrbit
from simharness.astro.twobody.elements import to_elements
from simharness.display import Displayed
from simharness.errors import InputError, warn
from simharness.formats.orbits.catalogue import Catalogue
from simharness.formats.orbits.oem import write_oem
from simharness.formats.satellites import name_of_satellite
from simharness.formats.saving import output_kind, write_columns
from simharness.report.text import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_STEPS = 5_000_000


@dataclass(frozen=True, repr=False)
class Ephemeris(Displayed):
    """States (n, 6) in GCRF, at ``t_s`` seconds from the start."""

    t_s: Array = field(repr=False)
    states: Array = field(repr=False)
    dynamics: str
    _flight: Flight = field(repr=False)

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
        return {
            "dynamics": self.dynamics,
            "dynamics_settings": self._flight.dynamics.settings(),
        } | {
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
        write_columns(path, self._columns())

    def _columns(self) -> dict[str, Any]:
        start, elements = self._flight.start, to_elements(self.states, self._flight.dynamics.mu)
        elements[:, 2:] = np.degrees(elements[:, 2:])
        table: dict[str, Any] = {"time": start.epoch.iso_times(self.t_s)} if start.epoch else {}
        table["t_s"] = start.t_s + self.t_s
        table |= zip((*AXES, *ELEMENTS), np.hstack([self.states, elements]).T, strict=True)
        return table

    def _summary(self) -> str:
        return f"{counted(len(self.t_s), 'state')} over {self.t_s[-1]:,.0f} s, by {self.dynamics}"

    def plot(self, path: str | Path | None = None, *, three_d: bool = False) -> Figure:
        """Draw the orbit and its ground track, and how its size, speed and elements change."""
        from simharness.report.orbits.flight import draw_flight

        flight = self._flight
        t_s = flight.even_times(self.t_s[np.abs(self.t_s).argmax()])
        states = flight.states(t_s)
        if (
            not flight.has_forces or flight.dynamics.model == "j2-drift"
        ):  # these have no forces to sum
            pull = flight.states(t_s + 0.5)[:, VELOCITY] - flight.states(t_s - 0.5)[:, VELOCITY]
            pull[(np.abs(t_s[:, None] - flight.burns[:, BURN_TIME]) <= 0.5).any(axis=1)] = np.nan
        else:
            pull, _ = flight.dynamics.accelerations(flight.orbit[0], t_s, states)
        return draw_flight(
            path, self.dynamics, flight.dynamics, t_s, states, lengths(pull), three_d
        )


def _start(
    state: Any,
    elements: Any,
    file: str | Path | None,
    epoch: Any,
    mu: float,
    satellite: str | None,
    near: Epoch | None,
) -> Start:
    if sum(x is not None for x in (state, elements, file)) != 1:
        raise InputError("give one start: --state, --elements or an orbit file")
    if file is None:
        start = Start(given_state(state, elements, mu))
    else:
        start = Catalogue.read(file).orbit(satellite, near)
        if isinstance(start.path, TabulatedOrbit):  # it is followed from its first state
            start = Start.on(start.path, start.path.epoch.shifted(start.path.span_s[0]))
    if epoch is None:
        return start
    if start.epoch:
        raise InputError(f"{file} has an epoch of its own; leave out --epoch")
    return replace(start, epoch=epoch_of(epoch, "--epoch"), t_s=0.0)


def _seconds(when: Any, start: Start, flag: str) -> float:
    if isinstance(when, numbers.Real):
        return float(when)
    wanted = epoch_of(when, flag)
    if start.epoch is None:
        raise InputError(f"{flag} is a date, but the start has none; give --epoch")
    return wanted.since(start.epoch)


def _check_time(start: Start, seconds: float) -> None:
    if not abs(seconds) < 1e12:
        raise InputError(f"--seconds is {seconds}; give a finite time, under 1e12")
    first, last = day_number(YEARS[0], 1, 1), day_number(YEARS[-1], 12, 31)
    if (epoch := start.epoch) and not first <= epoch.shifted(seconds).mjd <= last:
        raise InputError(
            f"--seconds is {seconds:g}, which leaves the years {YEARS[0]} to {YEARS[-1]}; "
            "shorten it"
        )


def _steps(flight: Flight, seconds: float, step_s: float | None) -> Array:
    if step_s is None:
        return flight.even_times(seconds)
    if not 0 < step_s < math.inf or abs(seconds) / step_s > MOST_STEPS:
        raise InputError(
            f"--step is {step_s:g}; give a positive time that makes at most {MOST_STEPS:,} steps"
        )
    whole = step_s * np.arange(math.ceil(abs(seconds) / step_s - 1e-9))
    return np.append(math.copysign(1, seconds) * whole + 0.0, seconds)


@public
def propagate(
    state: Any = None,
    seconds: float = 0.0,
    *,
    elements: Any = None,
    file: str | Path | None = None,
    dynamics: Any = None,
    mu: float | None = None,
    epoch: Any = None,
    step_s: float | None = None,
    to: Any = None,
    times: Iterable[Any] | None = None,
    satellite: str | int | None = None,
) -> Ephemeris:
    """Move an orbit by ``seconds``, which may be negative.

    state: a ``State``, or x, y, z, vx, vy, vz in km and km/s.
    elements: in its place, a in km, e, and i, raan, argp and nu in degrees.
    file: in its place, an OPM with its burns, a TLE, an OMM, an OEM, an SP3 file or our own JSON.
    dynamics: a name or a mapping of settings. By default they are those that the file names,
        sgp4 for a TLE, or else two-body.
    epoch: the UTC date of a start that has none.
    step_s: the step of the ephemeris, whose last time is always ``seconds``.
    to: a UTC date, in place of ``seconds``.
    times: in place of both, every time that is wanted, as seconds or as UTC dates.
    satellite: which one, of a file that holds several.
    """
    if mu is None and isinstance(dynamics, Mapping):
        mu = dynamics.get("mu")
    if mu is not None:
        check_mu(mu)
    if bool(seconds) + (to is not None) + (times is not None) > 1:
        raise InputError("give one end: --seconds, --to, or from Python a list of times")
    ends = [seconds if to is None else epoch_of(to, "--to").iso()]
    if times is not None and not (ends := [times] if isinstance(times, str) else list(times)):
        raise InputError("times is empty; give seconds from the start, or UTC dates")
    near = None if isinstance(ends[-1], numbers.Real) else epoch_of(ends[-1], "the time")
    start = _start(state, elements, file, epoch, mu or MU, name_of_satellite(satellite), near)
    t_s = np.array([_seconds(end, start, "the time" if to is None else "--to") for end in ends])
    for extreme in (t_s.min(), t_s.max()):
        _check_time(start, extreme)
    flight = Flight.of(start, dynamics, mu, t_s)
    t_s = _steps(flight, t_s[0], step_s) if times is None else t_s
    about_earth = flight.has_forces and abs(flight.dynamics.mu / MU - 1) < 0.01
    states = flight.states(t_s, solid=True) if about_earth else flight.followed(t_s)
    if (under := np.isnan(states[:, 0])).any():
        states = flight.followed(t_s)
        warn(f"the orbit has hit the Earth by {t_s[under][0]:,.0f} s; later states pass through it")
    return Ephemeris(t_s, states, flight.model, flight)
