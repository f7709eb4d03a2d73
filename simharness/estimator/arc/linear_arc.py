"""All the sightings of an arc, linearised about a reference path."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from simharness.arrays import POSITION, STATE_SIZE, VELOCITY, Array, dots, lengths, units
from simharness.astro.constants import ARCSEC, EARTH_RATE
from simharness.astro.earth.frames import sun_fixed_axes
from simharness.astro.forces.tides import solid_tide
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.layout import DRAG
from simharness.astro.propagation.trajectory import DRAG_SHARE, FORCING_SIZE
from simharness.astro.vectors import Z_AXIS
from simharness.errors import NoResultError
from simharness.estimator.arc.path import Maneuver, ReferencePath, Transitions
from simharness.measurements.alignment import compare_aligned, leads_s, state_rates
from simharness.measurements.model import (
    FIRST_ANGLE,
    FIRST_RATE,
    RANGE,
    RANGE_RATE,
    SECOND_ANGLE,
    SECOND_RATE,
    PackedSightings,
    sky_axes,
)
from simharness.measurements.observations import Observations
from simharness.measurements.troposphere import delay

#: A sighting that the path misses by more than this is compared at its lead.
ALIGNED_BEYOND_RAD = 0.01
#: No angle is weighted as if it were finer than this, by whether its file is dated. A textbook's
#: two-body motion is exact to rounding, but integration is not smooth below the second.
FINEST_RAD = {False: 1e-5 * ARCSEC, True: 3e-3 * ARCSEC}
#: Partials by a time are central differences over this share of a revolution.
TIME_STEP = 1e-4
#: A search asks again and again for the same maneuvers' partials. So many are kept.
RECENT_MANEUVERS = 100
#: The kinds of measurement, each with a noise of its own, and the kind of each channel.
MEASUREMENT_KINDS = ("angle", "range", "range_rate", "angle_rate")
_KIND_OF = {FIRST_ANGLE: 0, SECOND_ANGLE: 0, RANGE: 1, RANGE_RATE: 2, FIRST_RATE: 3, SECOND_RATE: 3}
#: The biases that a sighting can have: one on each angle, and one of range.
ANGLE_BIASES, RANGE_BIAS, BIASES = slice(0, 2), 2, 3


class Rows(NamedTuple):
    """One row for each scalar measurement, in time order."""

    sighting: Array
    channel: Array
    kind: Array  # its index into MEASUREMENT_KINDS
    site: Array
    residual: Array
    sigma: Array  # as stated
    by_state: Array  # (rows, 6): the partials by the state at its own time
    by_bias: Array  # (rows, BIASES)
    by_clock: Array  # by a time tag that is early
    conventions: dict[str, Array]  # what each other convention would add to the residuals


def is_ranged(channel: Array) -> Array:
    return (channel == RANGE) | (channel == RANGE_RATE)


def _rows(obs: Observations, states: Array, dynamics: Dynamics) -> Rows:
    seen, mu = PackedSightings.of(obs), dynamics.mu
    found = compare_aligned(
        seen, states[None], leads_s(obs, states[None], mu, ALIGNED_BEYOND_RAD), mu
    )
    at = sighting, channel = np.nonzero(np.isfinite(found.sigma[0]))
    kind, by_state = (
        np.array([_KIND_OF[k] for k in range(seen.channels)])[channel],
        found.partials[0][at],
    )
    is_angle, sigma = kind == MEASUREMENT_KINDS.index("angle"), found.sigma[0][at]
    sigma = np.where(is_angle, np.maximum(sigma, FINEST_RAD[obs.epoch is not None]), sigma)
    lines = units(states[:, POSITION] - obs.site_km[0])
    across = np.where(is_angle[:, None], units(by_state[:, POSITION]), 0.0)
    by_bias = np.column_stack(
        [dots(sky_axes(obs, lines)[sighting], across[:, None]), channel == RANGE]
    )
    relative = state_rates(states, mu)
    relative[:, POSITION] -= obs.site_km_s[0]
    by_clock = (by_state * relative[sighting]).sum(axis=1)
    if obs.zenith is not None:  # azimuth and elevation turn with the Earth
        carried = EARTH_RATE * np.cross(Z_AXIS, lines) * np.isfinite(obs.zenith[0])
        by_clock -= dots(across, carried[sighting])
    others = {
        name: np.nan_to_num(dots(across, (other - obs.direction)[0, sighting]))
        for name, other in (
            ("astrometry", obs.other_astrometry),
            ("refraction", obs.other_refraction),
        )
        if other is not None
    }
    if is_ranged(channel).any() and obs.epoch and obs.troposphere != "none" and not obs.are_fixes:
        distance = lengths(states[:, POSITION] - obs.site_km[0])[:, None]
        moving = relative[:, POSITION]
        turning = (moving - dots(moving, lines)[:, None] * lines) / distance
        turning -= EARTH_RATE * np.cross(Z_AXIS, lines)
        slant, rate = delay(obs.site_km[0], lines, turning, obs.troposphere or "optical")
        delays = np.where(channel == RANGE, slant[sighting], rate[sighting])
        others["troposphere"] = -delays * is_ranged(channel)
    site = obs.site_index[0, sighting]
    return Rows(
        sighting,
        channel,
        kind,
        site,
        found.value[0][at],
        sigma,
        by_state,
        by_bias,
        by_clock,
        others,
    )


@dataclass(frozen=True)
class LinearArc:
    """The filter stops at events: the knots of the forcing and the sightings, in time order."""

    obs: Observations  # one trial, in time order
    table: Transitions
    rows: Rows
    _recent: dict[Maneuver, Array] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(
        cls, obs: Observations, path: ReferencePath, earlier: LinearArc | None = None
    ) -> LinearArc:
        """Raises ``NoResultError`` if the path cannot be followed."""
        t_s = obs.t_s[0]
        table = Transitions.of(
            path, np.append(path.noise_nodes_s, t_s), earlier.table if earlier else None
        )
        if not np.isfinite(table.matrices).all() or not np.isfinite(table.states).all():
            raise NoResultError("the orbit is lost")
        return cls(obs, table, _rows(obs, table.states[table.index(t_s)], path.dynamics))

    @property
    def path(self) -> ReferencePath:
        return self.table.path

    @property
    def t_s(self) -> Array:
        return self.obs.t_s[0]

    @property
    def span_s(self) -> float:
        return float(self.t_s[-1] - self.t_s[0])

    @cached_property
    def sighting_matrices(self) -> Array:
        return self.table.matrices[self.table.index(self.t_s)]

    @cached_property
    def design(self) -> Array:
        """(rows, 6): the partials by the first state."""
        return np.einsum(
            "ri,rij->rj", self.rows.by_state, self.sighting_matrices[self.rows.sighting]
        )

    @cached_property
    def by_coefficients(self) -> Array:
        partials = self.table.by_coefficients[self.table.index(self.t_s)[self.rows.sighting]]
        return np.einsum("ri,rij->rj", self.rows.by_state, partials)

    @cached_property
    def sun_fixed_changes(self) -> Array:
        """(sightings, 6, 3): what a steady unit acceleration along each Sun-fixed axis changes."""
        assert self.obs.epoch is not None
        axes = sun_fixed_axes(self.obs.epoch, self.table.t_s)
        return self.table.steady_integral(axes)(self.t_s)

    @cached_property
    def tide_changes(self) -> Array:
        """(sightings, 6): what the solid Earth's tide changes."""
        assert self.obs.epoch is not None
        table = self.table
        pull = solid_tide(self.obs.epoch, table.t_s, table.states)
        rates = (table.inverses[..., VELOCITY] @ pull[..., None])[..., 0]
        steps = (rates[1:] + rates[:-1]) / 2 * np.diff(table.t_s)[:, None]
        return np.cumsum(np.pad(steps, ((1, 0), (0, 0))), axis=0)[table.index(self.t_s)]

    @cached_property
    def noise_events(self) -> Array:
        knots = self.path.noise_nodes_s
        return np.arange(len(knots)) + np.searchsorted(self.t_s, knots)

    @cached_property
    def sighting_events(self) -> Array:
        return np.arange(len(self.t_s)) + np.searchsorted(
            self.path.noise_nodes_s, self.t_s, side="right"
        )

    @cached_property
    def event_s(self) -> Array:
        return np.sort(np.append(self.path.noise_nodes_s, self.t_s))

    @cached_property
    def first_row(self) -> Array:
        events = self.sighting_events[self.rows.sighting]
        return np.searchsorted(events, np.arange(len(self.event_s) + 1))

    @cached_property
    def _reference_forcing(self) -> Array:
        """(events, 4): the path's own forcing on the way to each event."""
        (values,), events = self.path.forcing.values, np.arange(len(self.event_s))
        if not len(values):
            return np.zeros((len(events), FORCING_SIZE))
        return values[np.maximum(np.searchsorted(self.noise_events, events) - 1, 0)]

    @cached_property
    def _by_forcing(self) -> Array:
        """(events, 6, 4): the change that a unit forcing makes on the way to each event."""
        table, at = self.table, self.table.index(self.event_s)
        by_drag = table.inverses[at] @ table.by_coefficients[at, :, :1] * self.path.coast[DRAG]
        totals = np.concatenate([table.rtn_integral(self.event_s), by_drag], axis=2)
        steps = np.diff(totals, axis=0, prepend=totals[:1])
        steps[..., DRAG_SHARE] /= 1 + self._reference_forcing[:, DRAG_SHARE, None]
        return steps

    @cached_property
    def transition(self) -> Array:
        """(events, 6, 10): the orbit at each event, by the orbit and the forcing before it."""
        at = self.table.index(self.event_s)
        before = self.table.inverses[np.append(at[0], at[:-1])]
        return self.table.matrices[at] @ np.concatenate([before, self._by_forcing], axis=2)

    @cached_property
    def forced(self) -> Array:
        """(sightings, 6): the change that the path's own forcing has made by each sighting."""
        steps = np.einsum("eij,ej->ei", self._by_forcing, self._reference_forcing)
        return np.cumsum(steps, axis=0)[self.sighting_events]

    def burn_changes(self, t_s: Any, duration_s: Any, in_rtn: bool) -> tuple[Array, Array, Any]:
        """For burns (count,): their whole changes, and the sightings after and within them."""
        t_s, duration_s = np.broadcast_arrays(np.atleast_1d(t_s), duration_s)
        after = self.t_s[:, None] >= t_s + duration_s / 2
        sighting, burn = np.nonzero((self.t_s[:, None] > t_s - duration_s / 2) & ~after)
        part = self.table.change(t_s[burn], duration_s[burn], in_rtn, self.t_s[sighting])
        return self.table.change(t_s, duration_s, in_rtn), after, (sighting, burn, part)

    def burn_columns(self, t_s: Any, duration_s: Any = 0.0, in_rtn: bool = False) -> Array:
        """(rows, count, 3): the partials by the Δv of burns at these times."""
        whole, after, (sighting, burn, part) = self.burn_changes(t_s, duration_s, in_rtn)
        columns = np.tensordot(self.design, whole, (1, 1)) * after[self.rows.sighting, :, None]
        first = np.searchsorted(self.rows.sighting, np.arange(len(self.t_s) + 1))
        for offset in range(np.diff(first).max() if len(burn) else 0):
            real = (row := first[sighting] + offset) < first[sighting + 1]
            columns[row[real], burn[real]] = np.einsum(
                "ri,rij->rj", self.design[row[real]], part[real]
            )
        return columns

    def unit_changes(self, maneuver: Maneuver) -> Array:
        """(sightings, 6, 3): what each part of its Δv has changed by each sighting."""
        timing = maneuver._replace(dv_km_s=None)  # type: ignore[arg-type]
        if timing not in self._recent:
            if len(self._recent) > RECENT_MANEUVERS:
                self._recent.clear()
            self._recent[timing] = self._unit_changes(maneuver)
        return self._recent[timing]

    def _unit_changes(self, maneuver: Maneuver) -> Array:
        whole, after, (sighting, burn, part) = self.burn_changes(
            maneuver.times_s, maneuver.duration_s, maneuver.in_rtn
        )
        signs = maneuver.signs[:, None]
        total = np.tensordot(after, whole * signs, 1)
        total[sighting] += part * signs[burn]
        return total

    def maneuver_columns(self, maneuver: Maneuver) -> Array:
        """(rows, 3): the partials by its Δv."""
        return (self.design[:, None] @ self.unit_changes(maneuver)[self.rows.sighting])[:, 0]

    def series_columns(self, choices: Sequence[Maneuver]) -> Array:
        """(choices, rows, 3): the same, for many series of finite burns in RTN at once.

        With I the integral of a unit acceleration's effect, a burn adds I(end) - I(start).
        """
        shape = len(choices), max(x.count for x in choices)
        middles, signs = np.zeros(shape), np.zeros((*shape, 1, 3))
        for k, x in enumerate(choices):
            middles[k, : x.count], signs[k, : x.count, 0] = x.times_s, x.signs / x.duration_s
        half = np.array([[x.duration_s / 2] for x in choices])
        integral, total = self.table.rtn_integral, np.zeros((shape[0], len(self.t_s), 18))
        under_way = np.zeros((shape[0], len(self.t_s), 3))
        for way in (-1, 1):
            edges = np.clip(middles + way * half, self.table.t_s[0], self.table.t_s[-1])
            is_past = 1.0 * (self.t_s[:, None] > edges[:, None])
            total += way * is_past @ (integral(edges) * signs).reshape(*shape, -1)
            under_way -= way * is_past @ signs[:, :, 0]
        changes = (
            total.reshape(shape[0], -1, STATE_SIZE, 3) + integral(self.t_s) * under_way[:, :, None]
        )
        return (self.design[:, None] @ changes[:, self.rows.sighting])[:, :, 0]

    def made_by(self, maneuvers: Iterable[Maneuver]) -> Array:
        """(sightings, 6): the change that these have made by each sighting."""
        changes = (self.unit_changes(x) @ x.dv_km_s for x in maneuvers)
        return sum(changes, np.zeros((len(self.t_s), STATE_SIZE)))

    def by_time(self, maneuver: Maneuver) -> Array:
        """(sightings, 6): the partials of that change by the maneuver's time."""
        step = TIME_STEP * self.path.period_s
        early, late = (
            self.made_by([maneuver._replace(t_s=maneuver.t_s + x)]) for x in (-step, step)
        )
        return (late - early) / (2 * step)

    def measured(self, changes: Array) -> Array:
        """(rows,): what changes (sightings, 6) add to each measurement."""
        return (self.design * changes[self.rows.sighting]).sum(axis=1)

    @cached_property
    def _built_in(self) -> Array:
        return self.made_by(self.path.burns)

    def change_to(self, burns: Iterable[Maneuver]) -> Array:
        """(sightings, 6): from the path to one that has these burns and no forcing."""
        return self.made_by(burns) - self._built_in - self.forced

    @cached_property
    def gaps(self) -> Array:
        """The sightings that come just after a gap between tracks."""
        last = np.full(self.obs.track.max() + 1, -np.inf)
        np.maximum.at(last, self.obs.track, self.t_s)
        all_ended = np.maximum.accumulate(last[self.obs.track]) <= self.t_s
        return 1 + np.flatnonzero(all_ended[:-1] & (np.diff(self.t_s) > 0))

    def gap_around(self, t_s: Any) -> tuple[Any, Any]:
        """The sightings on the two sides of a time."""
        after = np.clip(np.searchsorted(self.t_s, t_s), 1, len(self.t_s) - 1)
        return self.t_s[after - 1], self.t_s[after]
