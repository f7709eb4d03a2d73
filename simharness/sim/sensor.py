"""From a scene to the observations that its sensors report."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from simharness.arrays import Array, Out, dots
from simharness.astro.constants import ARCSEC
from simharness.astro.earth.sites import Horizon
from simharness.astro.propagation.dynamics import AND_RANDOM
from simharness.astro.twobody.elements import to_elements
from simharness.astro.vectors import (
    NOWHERE,
    along,
    cross,
    dot,
    mix,
    norm,
    perpendiculars,
    put,
    scale,
    unit,
    vec,
)
from simharness.jit import kernel
from simharness.measurements.observations import Observations
from simharness.sim import errors
from simharness.sim.scene import Scene, scene_of
from simharness.sim.sighting import placed, sighted
from simharness.sim.visibility import SiteView
from simharness.truth.draws import Trials, common, flat

_CELESTIAL_POLE = np.array([0.0, 0.0, 1.0]).reshape(1, 1, 1, 3)


@dataclass(frozen=True)
class Simulated:
    """A block's truth and what was measured of it, as ``Trials`` describes."""

    scene: Scene
    states: Array  # the truth at every time tag
    horizon: Horizon  # the sites as stated, at the tags
    made: Array  # which sightings were made
    measured: dict[str, Array]  # the per-sighting fields of ``Observations``
    light_time: bool
    #: The force model that a file of it would name: only one that is simpler than the real world.
    dynamics: str | None = None
    #: (cells, trials, tracks): whose each track really is, as ``Scene.object`` numbers them.
    owner: Array = field(default_factory=lambda: np.zeros((1, 1, 1), np.int64))
    neighbours: tuple[Simulated, ...] = ()
    is_outlier: Array = field(default_factory=lambda: np.zeros((1, 1, 1), bool))
    is_azel: bool = False

    @cached_property
    def middle_elements(self) -> Array:
        """(cells, trials, tracks, 6): the true ones at each track's middle sighting."""
        return to_elements(self.states[:, :, self.scene.middles])

    def observations(self, shape: tuple[int, ...]) -> Observations:
        """One row for each cell and trial. What varies beyond ``shape`` is taken from the first."""
        rows, count = shape[0] * shape[1], self.states.shape[2]
        arrays: dict[str, Any] = {}
        for name, values in self.measured.items():
            values = flat(values[: shape[0], : shape[1]], shape)
            arrays[name] = np.broadcast_to(values, (rows, count, *values.shape[2:]))
        names = tuple(str(k + 1) for k in range(self.scene.shape[0]))
        return Observations(
            **arrays, track=self.scene.track_numbers, track_names=names, epoch=self.scene.epoch,
            light_time=self.light_time, source="the simulation",
            site=np.broadcast_to(self.scene.site_numbers, (rows, count)),
            site_names=tuple(str(k + 1) for k in range(self.scene.site_count)),
        )  # fmt: skip

    def as_read(self, shape: tuple[int, ...]) -> Observations:
        """With what a file of them would also tell: the axes of their biases, and the forces."""
        zenith = {"zenith": self.horizon.axes[..., 2, :]} if self.is_azel else {}
        obs = replace(self, measured=self.measured | zenith).observations(shape)
        return replace(obs, dynamics=self.dynamics)


@kernel
def _displace(
    lines: Array,
    base: Array,
    poles: Array,
    handed: float,
    errors: Array,
    made: Array,
    rates: bool,
    out: Out,
) -> None:
    """Add errors along the axes on which a line's two angles grow: to it, or to its rate."""
    for c in range(out.shape[0]):
        for k in range(out.shape[1]):
            for j in range(out.shape[2]):
                line = vec(lines[c, k, j])
                across = cross(vec(poles[c, k, j]), line)
                across = unit(across) if dot(across, across) > 1e-24 else perpendiculars(line)[0]
                error = mix(
                    handed * errors[c, k, j, 0], across, errors[c, k, j, 1], cross(line, across)
                )
                angle = norm(error)
                if rates:
                    moved = along(vec(base[c, k, j]), 1.0, error)
                    moved = along(moved, -dot(moved, line), line)
                elif angle < 1e-4:
                    moved = along(
                        scale(1.0 - 0.5 * angle * angle, line), 1.0 - angle * angle / 6.0, error
                    )
                else:
                    moved = mix(math.cos(angle), line, math.sin(angle) / angle, error)
                put(out[c, k, j], moved if made[c, k, j] else NOWHERE)


def _displaced(
    lines: Array, rates: Array | None, up: Array | None, error: Array, made: Array
) -> Array:
    """``up`` is the zenith for azimuth and elevation, and None for RA and Dec."""
    base, poles = lines if rates is None else rates, _CELESTIAL_POLE if up is None else up
    shape = (*common(lines, base, poles, error, made), lines.shape[2])
    lines, base, poles, error = (
        np.broadcast_to(x, (*shape, x.shape[3])) for x in (lines, base, poles, error)
    )
    out = np.empty((*shape, 3))
    _displace(
        lines,
        base,
        poles,
        1.0 if up is None else -1.0,
        error,
        np.broadcast_to(made, shape),
        rates is not None,
        out,
    )
    return out


def _as_stated(vectors: Array, true: Horizon, stated: Horizon) -> Array:
    """Azimuth and elevation are read off the true horizon, but taken to be of the stated one."""
    if true is stated:
        return vectors
    parts = dots(true.axes, vectors[..., None, :])
    moved = dots(np.swapaxes(stated.axes, -1, -2), parts[..., None, :])
    return np.where((true.axes == stated.axes).all(axis=(-1, -2))[..., None], vectors, moved)


def _angles(
    trials: Trials, scene: Scene, view: SiteView, true: Horizon, stated: Horizon, made: Array
) -> dict[str, Array]:
    plan = trials.settings.observations
    out = {"sigma_rad": ARCSEC * errors.sigma_of(trials, scene, "noise_arcsec")}
    if plan.angles == "none":
        return out | {"direction": np.full((1, 1, 1, 3), np.nan)}
    line = errors.uncorrected(trials, scene, view.direction, true.axes[..., 2, :])
    turning = view.turning
    up = stated.axes[..., 2, :] if plan.angles == "azel" else None
    if up is not None:
        line = _as_stated(line, true, stated)
    out["direction"] = _displaced(line, None, up, errors.angle_error(trials, scene), made)
    if plan.measures("angle_rates"):
        noise = ARCSEC * errors.white(trials, scene, "angle_rate_noise_arcsec_s", 2)
        turning = turning if up is None else _as_stated(turning, true, stated)
        out["direction_rate_rad_s"] = _displaced(out["direction"], turning, up, noise, made)
        out["sigma_rate_rad_s"] = ARCSEC * errors.size(trials, "angle_rate_noise_arcsec_s")
    return out


def _ranges(
    trials: Trials, scene: Scene, view: SiteView, true: Horizon, made: Array
) -> dict[str, Array]:
    plan, out = trials.settings.observations, {}
    if not plan.measures("range") and not plan.measures("range_rate"):
        return {}
    range_error, rate_error = errors.ranging_errors(trials, scene, view, true.position)
    for name, setting, exact in (
        ("range_km", "range_noise_km", view.range_km + range_error),
        ("range_rate_km_s", "range_rate_noise_km_s", view.range_rate + rate_error),
    ):
        if getattr(plan, setting) is not None:
            out[name] = np.where(made, exact + errors.white(trials, scene, setting), np.nan)
            out[f"sigma_{name}"] = errors.size(trials, setting)
    return out


def _observed(trials: Trials, scene: Scene) -> Simulated:
    settings, light_time = trials.settings, trials.settings.observations.light_time
    tagged, stated, true, view = sighted(trials, scene)
    made = view.seen & ~errors.happens(trials, scene, "drop_rate") & errors.is_clear(trials, scene)
    measured = {"t_s": scene.t_s, "site_km": stated.position, "site_km_s": stated.velocity}
    measured |= _angles(trials, scene, view, true, stated, made) | _ranges(
        trials, scene, view, true, made
    )
    is_real = settings.dynamics.model in ("precise", "sgp4") or settings.orbit.ephemeris
    force = "dynamics.acceleration_noise_m_s2"  # a swept one counts in every cell, however chunked
    suffix = AND_RANDOM if force in trials.swept or trials.rms(force).any() else ""
    named = None if is_real else settings.dynamics.model + suffix
    wild = errors.happens(trials, scene, "outlier_rate")
    is_azel = settings.observations.angles == "azel"
    return Simulated(
        scene, tagged, stated, made, measured, light_time, named, is_outlier=wild, is_azel=is_azel
    )


def _chosen(choices: Sequence[Array], which: Array) -> Array:
    """For each sighting (cells, trials, n), its value from the choice that ``which`` gives."""
    out = choices[0]
    for k, values in enumerate(choices[1:], 1):
        out = np.where((which == k).reshape(which.shape + (1,) * (values.ndim - 3)), values, out)
    return out


def _mistagged(trials: Trials, objects: Sequence[Simulated]) -> Simulated:
    """The first object's sightings, of which some tracks are really of the others."""
    own, tracks = objects[0], np.arange(objects[0].scene.shape[0])
    chance, pick = np.moveaxis(trials.pairs("mistag_rate", tracks, normal=False), -1, 0)
    owner = np.where(
        chance < errors.size(trials, "mistag_rate"), 1 + (pick * (len(objects) - 1)).astype(int), 0
    )
    which = owner[..., own.scene.track_numbers]
    measured = {name: _chosen([x.measured[name] for x in objects], which) for name in own.measured}
    made, wild = (
        _chosen([getattr(x, name) for x in objects], which) for name in ("made", "is_outlier")
    )
    return replace(own, made=made, measured=measured, owner=owner, is_outlier=wild)


def simulate(trials: Trials, scene: Scene | None = None) -> Simulated:
    trials = placed(trials)
    own = _observed(trials, scene := scene or scene_of(trials))
    count = len(trials.settings.neighbours)
    others = tuple(_observed(trials, scene.of_neighbour(trials, k)) for k in range(count))
    if others and trials.settings.observations.tagged:
        own = _mistagged(trials, [own, *others])
    return replace(own, neighbours=others)


def untagged(sim: Simulated) -> Simulated:
    """Every object at every look, each as a track of its own, in a shuffled order within the look.

    Its ``states`` are those of each track's object, and its scene's truth is the first object's.
    """
    objects, (looks, instants, sites) = (sim, *sim.neighbours), sim.scene.shape
    owner = np.random.default_rng(0).permuted(np.tile(np.arange(len(objects)), (looks, 1)), axis=1)
    sightings = np.arange(looks * instants * sites).reshape(looks, 1, -1)
    index, which = (
        np.broadcast_to(x, (*owner.shape, instants * sites)).ravel()
        for x in (sightings, owner[..., None])
    )

    def spread(values: Array) -> Array:
        return values if values.shape[2] == 1 else values[:, :, index]

    def merged(choices: Iterable[Array]) -> Array:
        return _chosen([spread(x) for x in choices], which[None, None])

    scene = replace(sim.scene, t_s=spread(sim.scene.t_s), shape=(owner.size, instants, sites))
    return replace(
        sim,
        scene=scene,
        states=merged(x.states for x in objects),
        horizon=Horizon(*map(spread, sim.horizon)),
        made=merged(x.made for x in objects),
        is_outlier=merged(x.is_outlier for x in objects),
        measured={name: merged(x.measured[name] for x in objects) for name in sim.measured},
        owner=owner.reshape(1, 1, -1),
    )
