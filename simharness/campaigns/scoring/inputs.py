"""What made each trial: its orbit, its geometry, its burns and its drawn settings."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from simharness.arrays import (
    BURN_TIME,
    DV,
    POSITION,
    VELOCITY,
    Array,
    Out,
    dots,
    lengths,
    pick,
    rtn_axes,
)
from simharness.astro.constants import MU, TWO_PI
from simharness.astro.earth.sites import Horizon, angles
from simharness.astro.propagation.dynamics import TWO_BODY
from simharness.astro.twobody.elements import apsides
from simharness.astro.vectors import cross, dot, norm, state_of, sub, vec
from simharness.campaigns.variables import TRACK_INPUTS, variable_of
from simharness.jit import kernel
from simharness.sim.sensor import Simulated
from simharness.truth.draws import Trials, blocked, common, flat

_ELEMENTS = tuple(TRACK_INPUTS)[:6]


@kernel
def _geometry(
    t_s: Array,
    states: Array,
    sites: Array,
    ups: Array,
    first: int,
    middle: int,
    last: int,
    out: Out,
) -> None:
    """Rows of ``out``: the sine of the elevation, the range, the arc in rad and the coplanarity."""
    for k in range(len(states)):
        r1, r3, (r2, v2) = vec(states[k, first]), vec(states[k, last]), state_of(states[k, middle])
        line = sub(r2, vec(sites[k, middle]))
        distance = norm(line)
        out[0, k], out[1, k] = dot(line, vec(ups[k, middle])) / distance, distance

        h = cross(r2, v2)
        turn = math.atan2(dot(cross(r1, r3), h), dot(r1, r3) * norm(h))
        inverse_a = max(2.0 / norm(r2) - dot(v2, v2) / MU, 0.0)
        mean_turn = math.sqrt(MU * inverse_a) * inverse_a * (t_s[k, last] - t_s[k, first])
        out[2, k] = turn + TWO_PI * ((turn < 0.0) + np.floor(mean_turn / TWO_PI))

        normal = cross(sub(r1, vec(sites[k, first])), sub(r3, vec(sites[k, last])))
        out[3, k] = abs(dot(line, normal)) / (distance * norm(normal))


def track_inputs(sim: Simulated, k: int) -> dict[str, Array]:
    """Each as ``Trials`` describes."""
    scene, (a, e, *turns) = sim.scene, np.moveaxis(sim.middle_elements[:, :, k], -1, 0)
    each = scene.shape[1] * scene.shape[2]
    given = (scene.t_s, sim.states, sim.horizon.position, sim.horizon.axes[..., 2, :])
    shape = common(*given)
    out = np.empty((4, math.prod(shape)))
    t_s, states, sites, ups = (flat(x, shape) for x in given)
    _geometry(t_s, states, sites, ups, k * each, int(scene.middles[k]), (k + 1) * each - 1, out)
    height, distance, arc, coplanarity = out.reshape(4, *shape)
    return dict(zip(_ELEMENTS, (a, e, *map(np.degrees, turns)), strict=True)) | {
        "elevation_deg": np.degrees(np.arcsin(height.clip(-1, 1))),
        "range_km": distance,
        "arc_deg": np.degrees(arc),
        "coplanarity": coplanarity,
    }


def audit_inputs(sim: Simulated, k: int) -> dict[str, Array]:
    scene, middle = sim.scene, sim.scene.middles[k]
    own, state = scene.track_numbers == k, sim.states[:, :, middle]
    horizon = Horizon(*(part[:, :, middle] for part in sim.horizon))
    line = state[..., POSITION] - horizon.position
    (ra, dec), t_s, middle_s = angles(line), scene.t_s[..., own], scene.t_s[..., middle]
    return {
        "true_perigee_km": apsides(state)[0],
        "azimuth_deg": np.degrees(angles(line, horizon)[0]),
        "ra_deg": np.degrees(ra),
        "dec_deg": np.degrees(dec),
        "site_lat_deg": scene.sites[:, :, scene.site_numbers[middle], 0],
        "middle_s": middle_s,
        "span_s": np.ptp(t_s, axis=-1),
        "interval_ratio": (t_s[..., -1] - middle_s) / (middle_s - t_s[..., 0]),
        "sightings": sim.made[..., own].sum(axis=-1),
    }


def burn_inputs(sim: Simulated, k: int) -> dict[str, Array]:
    """Its gap runs from the last sighting that was made before it to the first one after it."""
    burn = sim.scene.truth.burns[:, :, k]
    shape = common(burn, sim.states, sim.made, sim.scene.t_s)
    at_s, dv = flat(burn[..., BURN_TIME], shape), flat(burn[..., DV], shape)
    t_s = flat(np.where(sim.made, sim.scene.t_s, np.nan), shape)
    earlier = np.where(t_s < at_s[:, None], t_s, -np.inf)
    start, end = earlier.max(axis=1), np.where(t_s >= at_s[:, None], t_s, np.inf).min(axis=1)
    gap_s = np.where(np.isfinite(end - start), end - start, np.nan)
    last_seen = TWO_BODY.orbits(pick(flat(sim.states, shape), earlier.argmax(axis=1)))
    state = TWO_BODY.states(last_seen, end - gap_s, at_s[:, None])[:, 0]
    velocity = dots(rtn_axes(state), state[:, None, VELOCITY])
    angle = np.arctan2(lengths(np.cross(dv, velocity)), np.abs(dots(dv, velocity)))
    found = {
        "true_dv_m_s": 1000 * lengths(dv),
        **{f"true_dv_{axis}_m_s": 1000 * part for axis, part in zip("rtn", dv.T, strict=True)},
        "burn_angle_deg": np.where(lengths(dv) > 0, np.degrees(angle), np.nan),
        "burn_place": (at_s - start) / gap_s,
        "gap_s": gap_s,
    }
    return {name: blocked(values, shape) for name, values in found.items()}


def drawn_inputs(trials: Trials, draws: Mapping[str, str]) -> dict[str, Array]:
    """``draws`` has the path of each, by its name. Those that these cells lack are left out."""
    return {name: trials[path] for name, path in draws.items() if trials.has(path)}


def inputs(
    trials: Trials, sim: Simulated, draws: Mapping[str, str], burns: int
) -> Iterator[tuple[str, int, Array]]:
    """Each input's name, its track or burn, and its values as ``Trials`` describes."""
    yield from ((name, 0, values) for name, values in drawn_inputs(trials, draws).items())
    burns = min(burns, sim.scene.truth.burns.shape[2])
    tracks = sim.scene.shape[0]
    audited = tracks if trials.settings.audit else 0
    for of_item, count in ((track_inputs, tracks), (audit_inputs, audited), (burn_inputs, burns)):
        for k in range(count):
            yield from ((name, k, values) for name, values in of_item(sim, k).items())


def inputs_by_row(
    trials: Trials, sim: Simulated, draws: Mapping[str, str], item: str, k: int
) -> dict[str, Array]:
    """Those that bear on one track or burn. A burn and an arc have those of the first track."""
    wanted = {"track": k if item == "track" else 0, "burn": k if item.endswith("burn") else 0}
    burns = 0 if item == "track" else wanted["burn"] + 1
    return {
        name: flat(values, trials.shape)
        for name, number, values in inputs(trials, sim, draws, burns)
        if number == wanted.get(variable_of(name).item, 0)
    }
