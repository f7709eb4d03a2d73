"""Everything that is wrong with a fit and is not a burn, described by a few components.

Each scale has a weak prior: a Student's t in its logarithm, so that a value a thousand times the
usual one is unlikely but possible. An error that a good sensor or an exact model does not have is
absent unless the sightings show it. The components are chosen by their marginal likelihood.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simharness.arrays import POSITION, STATE_SIZE, Array, lengths
from simharness.astro.constants import ARCSEC, DAY, EARTH_RADIUS
from simharness.astro.earth.sites import geodetic_of
from simharness.astro.forces.model import PRECISE
from simharness.astro.propagation.trajectory import DRAG_SHARE, FORCING_SIZE, PUSH
from simharness.estimation.arc.linear_arc import (
    ANGLE_BIASES,
    BIASES,
    FINEST_RAD,
    MEASUREMENT_KINDS,
    RANGE_BIAS,
    LinearArc,
)
from simharness.estimation.arc.scatter import FEWEST_TO_SUSPECT, WILD, TrackScatter
from simharness.estimation.kalman import StateSpace
from simharness.measurements.observations import ASSUMED_SIGMA_ARCSEC, Observations

Components = Mapping[str, float]
#: The priors' degrees of freedom, and the log of the odds against an error that may be absent.
TAIL, PRESENCE_COST = 3.0, 1.5
#: The same odds against an error in forces that were said to be simpler than the real ones.
INEXACT_COST = 4.0
#: The odds against a file that holds the other convention than its format usually does.
CONVENTION_COST = math.log(9.0)
#: What the precise model misses, in km/s^2: of sunlight on a satellite that is no sphere, and at
#: the Earth's surface, of tides and of the field's higher terms.
MISSED_SUNLIGHT, MISSED_GRAVITY = 5e-12, 1e-10
#: An unknown force is at most this share of gravity: about twice J2's.
MOST_FORCE = 3e-3
#: Sunlight on a satellite of 0.2 m^2/kg, in km/s^2.
MOST_SUNLIGHT = 1e-9
#: A force of this many times the usual is thrust, and must not be an easier story than a burn is.
THRUST_LIKE, STEEP_POWER = 1000.0, 3.0
#: NRLMSISE-00 is off by about this share, for about this long.
DENSITY_ERROR, DENSITY_TIME_S = 0.15, 0.5 * DAY
#: Beyond this radius, in km, the solid Earth's tide is under a tenth of the missed sunlight.
TIDAL_RADIUS_KM = 25_000.0
#: Drag is too weak to wander above this height, in km.
THIN_AIR_KM = 2000.0
#: Usual sizes: the spread of the coefficients (m^2/kg), a clock's offset (s), a range bias (km),
#: and the time over which the errors of a sensor stay alike (s).
COEFFICIENT_SPREAD, CLOCK_OFFSET_S, RANGE_BIAS_KM, SENSOR_TIME_S = 0.02, 0.03, 0.03, 600.0
#: An angle's bias is usually about its noise, and this at least. One that changes between nights or
#: within them is at most so many times the usual: more would be an excuse for any orbit.
LEAST_BIAS_RAD, MOST_VARYING = 0.3 * ARCSEC, 60.0
#: Nor does a telescope's bias change by over the first of these. A sensor of az/el that states no
#: noise may be a radar or an antenna, whose errors can reach the second.
SKY_ERROR_RAD, MOUNT_ERROR_RAD = 100 * ARCSEC, 1000 * ARCSEC
#: The kind of measurement whose noise each bias would otherwise be taken for.
_HIDES_IN = dict.fromkeys(("night_bias", "site_bias", "correlated_noise"), "angle")
_HIDES_IN |= dict.fromkeys(("range_bias", "correlated_range"), "range")
#: The biases that change with time, and the measurements that each is in.
_VARYING = {
    "night_bias": ANGLE_BIASES,
    "correlated_noise": ANGLE_BIASES,
    "correlated_range": slice(RANGE_BIAS, BIASES),
}
#: The components of what the forces lack, which can take the place of a burn.
OF_FORCES = (
    "acceleration",
    "acceleration_time",
    "sun_fixed",
    "drag_wander",
    "drag_spread",
    "radiation_spread",
)
#: The components that are priors of constant parameters. The others change the filter.
OF_CONSTANTS = (
    "drag_spread",
    "radiation_spread",
    "sun_fixed",
    "site_bias",
    "clock_offset",
    "range_bias",
)


#: A prior of this width says almost nothing of the size.
WIDE = 2.5


class ComponentPrior(NamedTuple):
    centre: float
    width: float  # in the logarithm; 0 for a switch, which is either absent or at its centre
    absent: float | None = None  # the value that it has if the error is absent
    bounds: tuple[float, float] = (0.0, math.inf)
    goes_with: str | None = None  # the scale without which this one means nothing
    steep_from: float = math.inf  # beyond this, the density also falls as a power of the value

    def log_density(self, value: float) -> float:
        if value == self.absent:
            return 0.0
        if not self.width:
            return -CONVENTION_COST
        tail = math.log1p((math.log(value / self.centre) / self.width) ** 2 / TAIL)
        steep = STEEP_POWER * math.log(max(value / self.steep_from, 1.0))
        return (
            -steep
            - 0.5 * (TAIL + 1) * tail
            - (self.absent is not None) * (INEXACT_COST if self.width == WIDE else PRESENCE_COST)
        )

    @property
    def usual(self) -> float:
        return self.centre if self.absent is None else self.absent


def noise_name(kind: int, site: int) -> str:
    """The scale that multiplies the stated sigma of one site's measurements of one kind."""
    return f"{MEASUREMENT_KINDS[kind]}_noise {site}"


def _noise_priors(arc: LinearArc, scatter: TrackScatter) -> dict[str, ComponentPrior]:
    rows, priors = arc.rows, {}
    for kind, site in np.unique(np.column_stack([rows.kind, rows.site]), axis=0).tolist():
        prior = ComponentPrior(2.0, 2.0, 1.0, (1e-3, math.inf))
        if (
            MEASUREMENT_KINDS[kind] == "angle" and arc.obs.sigma_known
        ):  # it may be understated, but no more
            prior = ComponentPrior(2.0, 1.5, 1.0, (1.0, math.inf))
        elif MEASUREMENT_KINDS[kind] == "angle":
            shown = np.nan_to_num(
                scatter.typical_rad(arc.obs.site_index[0] == site),
                nan=ASSUMED_SIGMA_ARCSEC * ARCSEC,
            )
            stated = np.median(rows.sigma[(rows.kind == kind) & (rows.site == site)])
            least = FINEST_RAD[arc.obs.epoch is not None] / stated
            prior = ComponentPrior(max(shown / stated, least), 2.0, None, (least, math.inf))
        priors[noise_name(kind, site)] = prior
    return priors


def usually_missed(radius_km: Array) -> float:
    """The acceleration that precise dynamics lack at these radii, in km/s^2."""
    return MISSED_SUNLIGHT + MISSED_GRAVITY * float(np.mean((EARTH_RADIUS / radius_km) ** 4))


def _force_priors(arc: LinearArc) -> dict[str, ComponentPrior]:
    path, radius = arc.path, lengths(arc.table.states[:, POSITION])
    missed = usually_missed(radius)
    real, priors = path.dynamics.level == PRECISE, {}
    if path.forcing.values.size:
        # A simpler model is exact in a simulation, and may lack anything in the real world.
        bounds = (0.0, MOST_FORCE * path.dynamics.mu * float(np.mean(radius**-2.0)))
        priors["acceleration"] = (
            ComponentPrior(missed, 1.2, None, bounds)
            if real
            else ComponentPrior(10 * missed, WIDE, 0.0, bounds)
        )
        priors["acceleration"] = priors["acceleration"]._replace(steep_from=THRUST_LIKE * missed)
        priors["acceleration_time"] = ComponentPrior(
            path.period_s / 4, 1.0, goes_with="acceleration"
        )
        # Sunlight that the model lacks, or that a wing turns aside, pushes one way for weeks.
        priors["sun_fixed"] = ComponentPrior(2 * MISSED_SUNLIGHT, 2.0, 0.0, (0.0, MOST_SUNLIGHT))
    if path.dynamics.has("drag") and radius.min() < EARTH_RADIUS + THIN_AIR_KM:
        priors["drag_wander"] = ComponentPrior(
            DENSITY_ERROR, 0.6, None if real else 0.0, (0.0, 1.0)
        )
    return priors


def _sensor_priors(arc: LinearArc, noise_rad: float) -> dict[str, ComponentPrior]:
    priors = {"clock_offset": ComponentPrior(CLOCK_OFFSET_S, 2.0, 0.0)}
    if arc.rows.by_bias[:, ANGLE_BIASES].any():
        bias = max(noise_rad, LEAST_BIAS_RAD)
        most = max(3 * bias, min(MOST_VARYING * bias, SKY_ERROR_RAD))
        most = most if arc.obs.sigma_known or arc.obs.zenith is None else max(most, MOUNT_ERROR_RAD)
        varying = ComponentPrior(bias, 1.5, 0.0, (0.0, most))
        priors |= {
            "night_bias": varying,
            "site_bias": ComponentPrior(bias, 1.5, 0.0),
            "correlated_noise": varying,
        }
    if arc.rows.by_bias[:, RANGE_BIAS].any():
        priors["range_bias"] = ComponentPrior(RANGE_BIAS_KM, 2.0, 0.0)
        priors["correlated_range"] = ComponentPrior(
            RANGE_BIAS_KM, 2.0, 0.0, (0.0, MOST_VARYING * RANGE_BIAS_KM)
        )
    return priors | {
        "correlation_time": ComponentPrior(SENSOR_TIME_S, 1.2, goes_with="correlated_noise")
    }


def _nights(obs: Observations) -> Array:
    """The number of each sighting's night, which runs from local noon to noon."""
    if obs.epoch is None:
        return np.zeros(obs.count)
    _, first, site = np.unique(obs.site_index[0], return_index=True, return_inverse=True)
    _, longitude, _ = geodetic_of(obs.epoch, obs.t_s[0, first], obs.site_km[0, first]).T
    return np.floor((obs.epoch.utc()[1] + obs.t_s[0]) / DAY + longitude[site] / 360 - 0.5)


@dataclass(frozen=True)
class ErrorModel:
    """The errors that an arc may have, and the filter that given components of them make."""

    arc: LinearArc
    priors: Mapping[str, ComponentPrior]
    scatter: TrackScatter

    @classmethod
    def of(cls, arc: LinearArc, estimate: Iterable[str], scatter: TrackScatter) -> ErrorModel:
        """An undated arc is a textbook case, with exact forces and no biases."""
        obs = arc.obs
        priors = {name: ComponentPrior(1.0, 0.0, 0.0) for name in arc.rows.other_angles}
        priors |= _force_priors(arc) if obs.epoch else {}
        priors |= _noise_priors(arc, scatter)
        for name in filter(arc.path.dynamics.has, estimate):
            priors[f"{name}_spread"] = ComponentPrior(
                COEFFICIENT_SPREAD, 1.0, None, (COEFFICIENT_SPREAD / 2, math.inf)
            )
        if obs.epoch:
            noise = np.nan if obs.sigma_known else scatter.typical_rad()
            priors |= _sensor_priors(arc, float(np.nan_to_num(noise, nan=np.median(obs.sigma_rad))))
        return cls(arc, priors, scatter)

    @cached_property
    def feels_tides(self) -> bool:
        """The real Earth has the tide that precise dynamics lack, and a simulated one has none. So
        its size is estimated, as a share of the real one with a prior sigma of 1."""
        lowest = lengths(self.arc.table.states).min()
        return self.arc.path.dynamics.level == PRECISE and lowest < TIDAL_RADIUS_KM

    @property
    def usual(self) -> Components:
        return {name: prior.usual for name, prior in self.priors.items()}

    @property
    def suspected_outliers(self) -> Array:
        """A first guess of each row's extra noise: how far it is off its track, if wildly."""
        rows, guess = self.arc.rows, np.zeros(len(self.sites))
        series = np.column_stack([self.arc.obs.track[rows.sighting], rows.site, rows.channel])
        order = np.lexsort(series.T)
        for own in np.split(order, 1 + np.flatnonzero(np.diff(series[order], axis=0).any(axis=1))):
            off = np.abs(rows.residual[own] - np.median(rows.residual[own]))
            if len(own) >= FEWEST_TO_SUSPECT:
                guess[own] = off * (off > WILD * np.maximum(np.median(off), rows.sigma[own]))
        return guess

    @cached_property
    def _log_density(self) -> Callable[[str, float], float]:
        return functools.cache(lambda name, value: self.priors[name].log_density(value))

    def log_prior(self, components: Components) -> float:
        return sum(map(self._log_density, self.priors, map(components.__getitem__, self.priors)))

    @cached_property
    def sites(self) -> Array:
        """(rows, sites): which site made each measurement."""
        return self.arc.rows.site[:, None] == np.unique(self.arc.rows.site)

    @cached_property
    def by_site_bias(self) -> Array:
        """(rows, sites, BIASES)"""
        return self.sites[..., None] * self.arc.rows.by_bias[:, None]

    @cached_property
    def _noise_groups(self) -> tuple[list[str], Array]:
        rows = self.arc.rows
        groups, which = np.unique(
            np.column_stack([rows.kind, rows.site]), axis=0, return_inverse=True
        )
        return [noise_name(*group) for group in groups.tolist()], which.ravel()

    def white_sigmas(self, components: Components) -> Array:
        names, which = self._noise_groups
        return self.arc.rows.sigma * np.array([components[name] for name in names])[which]

    def first_try(self, name: str, components: Components) -> float:
        """Where to look for an absent error: no lower than the noise that hides it."""
        prior = self.priors[name]
        if name not in _HIDES_IN:
            return prior.centre
        own = self.arc.rows.kind == MEASUREMENT_KINDS.index(_HIDES_IN[name])
        return float(
            np.clip(np.median(self.white_sigmas(components)[own]), prior.centre, prior.bounds[1])
        )

    @cached_property
    def _same_night(self) -> Array:
        """(events, sites): 0 where a site starts a night, and otherwise 1."""
        arc, night = self.arc, _nights(self.arc.obs)
        memory = np.ones((len(arc.event_s), self.sites.shape[1]))
        for k, site in enumerate(np.unique(arc.rows.site)):
            own = np.flatnonzero(arc.obs.site_index[0] == site)
            memory[arc.sighting_events[own], k] = np.diff(night[own], prepend=np.nan) == 0
        return memory

    def forcing_process(self, components: Components) -> tuple[Array, Array]:
        """The sigma of each part of the forcing, and the share of it that one step keeps."""
        sigma, time_s = np.zeros(FORCING_SIZE), np.full(FORCING_SIZE, DENSITY_TIME_S)
        sigma[PUSH], sigma[DRAG_SHARE] = (
            components.get("acceleration", 0),
            components.get("drag_wander", 0),
        )
        time_s[PUSH] = components.get("acceleration_time", DENSITY_TIME_S)
        return sigma, np.exp(-self.arc.path.forcing.step_s / time_s)

    @cached_property
    def _biases(self) -> Callable[[tuple[str, ...], float], tuple[Array, Array, Array]]:
        """For the biases that are present and their correlation time: each process's memory, each
        row's sensitivity to unit processes, and which bias each process belongs to."""
        arc, count = self.arc, len(self.sites)
        elapsed = np.diff(arc.event_s, prepend=arc.event_s[0])[:, None]

        @functools.lru_cache(maxsize=8)
        def built(present: tuple[str, ...], time_s: float) -> tuple[Array, Array, Array]:
            memory = [np.ones((len(arc.event_s), FORCING_SIZE))]
            sensitivity = [np.hstack([arc.rows.by_state, np.zeros((count, FORCING_SIZE))])]
            for name in present:
                sensitivity.append(self.by_site_bias[..., _VARYING[name]].reshape(count, -1))
                own = self._same_night if name == "night_bias" else np.exp(-elapsed / time_s)
                memory.append(own.repeat(sensitivity[-1].shape[1] // own.shape[1], axis=1))
            owner = np.repeat(np.arange(len(sensitivity)), [x.shape[1] for x in sensitivity])
            return np.hstack(memory), np.hstack(sensitivity), owner

        return built

    def state_space(self, components: Components, outlier_sigmas: Array) -> StateSpace:
        arc, (sigma, kept) = self.arc, self.forcing_process(components)
        present = tuple(name for name in _VARYING if components.get(name))
        memory, unit, owner = self._biases(
            present, components.get("correlation_time", SENSOR_TIME_S)
        )
        memory = memory.copy()
        memory[arc.noise_events, :FORCING_SIZE] = kept
        memory[0] = 0.0
        sizes = np.array([1.0, *(components[name] for name in present)])
        return StateSpace(
            arc.transition * np.array([1.0] * STATE_SIZE + sigma.tolist()), memory, arc.first_row,
            unit * sizes[owner], self.white_sigmas(components) ** 2 + outlier_sigmas**2,
        )  # fmt: skip
