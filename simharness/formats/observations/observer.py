"""The velocity of an observer whose positions are given as inertial vectors."""

from __future__ import annotations

import numpy as np

from simharness.arrays import Array, dots, lengths
from simharness.astro.earth.sites import Horizon, earth_fixed
from simharness.errors import note
from simharness.formats.observations.records import SITE_VELOCITY, Records

#: A velocity is found from this many positions of its track, and checked against one fewer.
NEIGHBOURS = 8
#: It must be this sure before a rate is compared with it: the assumed noise of a range rate.
SURE_KM_S = 1e-4
#: No ground is higher than this.
HIGHEST_GROUND_M = 9000.0
_NEED_VELOCITY = ("range_rate_km_s", "ra_rate_deg_s", "az_rate_deg_s")


def _slopes(t_s: Array, positions: Array, count: int) -> Array:
    """The derivative at each time of the polynomial through its ``count`` neighbours."""
    own = np.arange(len(t_s))
    index = np.clip(own - count // 2, 0, len(t_s) - count)[:, None] + np.arange(count)
    others = index[index != own[:, None]].reshape(len(t_s), count - 1)
    offset = t_s[others] - t_s[:, None]
    apart = offset[:, None, :] - offset[:, :, None]
    same = np.eye(count - 1, dtype=bool)
    weights = np.where(same, 1.0, offset[:, None, :] / (apart + same)).prod(axis=2) / offset
    return (weights[..., None] * (positions[others] - positions[:, None])).sum(axis=1)


def observer_velocities(records: Records, geodetic: Array, horizon: Horizon, group: Array) -> Array:
    """For every row. ``group`` numbers each site's tracks, and ``horizon`` turns with the Earth."""
    given, velocity = records.stack(SITE_VELOCITY), horizon.velocity.copy()
    unknown = np.isfinite(records.get("site_x_km")) & np.isnan(given[:, 0])
    doubt = np.where(unknown, np.inf, 0.0)
    for number in np.unique(group[unknown]):
        rows = np.flatnonzero(unknown & (group == number))
        rows = rows[np.argsort(records.t_s[rows], kind="stable")]
        t_s, (fixed, local) = records.t_s[rows], earth_fixed(geodetic[rows])
        if len(rows) > 2 and np.diff(t_s).all():
            count = min(NEIGHBOURS, len(rows))
            over_ground = _slopes(t_s, fixed, count)
            doubt[rows] = lengths(over_ground - _slopes(t_s, fixed, count - 1))
            velocity[rows] += (
                dots(local, over_ground[:, None])[..., None] * horizon.axes[rows]
            ).sum(axis=1)
    needed = np.isfinite(records.stack(_NEED_VELOCITY)).any(axis=1)
    standing = np.isinf(doubt) & (geodetic[:, 2] < HIGHEST_GROUND_M)
    if (standing & needed).any():
        note(f"{records.source} gives a site on the ground, which is taken to turn with the Earth")
    records.refuse(
        needed & ~standing & ~(doubt < SURE_KM_S),
        "a rate depends on the observer's velocity, which its positions do not fix well enough; "
        "add the columns " + ", ".join(SITE_VELOCITY),
    )
    return np.where(np.isnan(given), velocity, given)
