"""A table of positions, as textbooks pose Gibbs's and Lambert's problems.

Each position becomes a sighting with a range, made from the Earth's centre with no light time.
"""

import math
from dataclasses import replace

import numpy as np

from simharness.arrays import Array, lengths, units
from simharness.astro.constants import ARCSEC, MU
from simharness.astro.earth.frames import to_gcrf
from simharness.errors import InputError
from simharness.formats.observations.assembly import codes, tracks_of
from simharness.formats.observations.records import ReadOptions, Records
from simharness.formats.tables.headers import POSITION_COLUMNS
from simharness.measurements.observations import ASSUMED_SIGMA_ARCSEC, Observations

#: The frame is tested on up to so many positions, which are this far apart along their orbit. It
#: is Earth-fixed if that leaves under this share of the miss.
MOST_TESTED, TEST_STEP_RAD, FAR_BETTER = 300, 0.1, 0.3


def _unkeplerian(t_s: Array, r: Array) -> float:
    """How far the middle of each three positions is from where a circular motion would put it."""
    rate = np.sqrt(MU / lengths(r[1:-1]) ** 3)[:, None]
    before, after = (rate * dt[:, None] for dt in (t_s[1:-1] - t_s[:-2], t_s[2:] - t_s[1:-1]))
    between = (np.sin(after) * r[:-2] + np.sin(before) * r[2:]) / np.sin(before + after)
    off = lengths(between - r[1:-1])[((before > 0) & (after > 0) & (before + after < 2.0))[:, 0]]
    return float(np.median(off)) if len(off) else math.nan


def _in_gcrf(records: Records, options: ReadOptions, r: Array) -> Array:
    """A table that names no frame is in GCRF, unless its motion shows that it is Earth-fixed."""
    frame, source = (options.frame or records.frame or "").upper(), records.source
    if options.frame and records.frame not in (None, options.frame):
        raise InputError(f"{source}: its columns are in {records.frame}; leave out --frame")
    if records.epoch is None:
        if frame not in ("", "GCRF"):
            raise InputError(f"{source}: positions in {frame} need dates; add a time column")
        return r
    if frame:
        return to_gcrf(frame, records.epoch, records.t_s, r)
    tags = np.asarray(records.satellite or [""] * len(r))
    own = np.flatnonzero(tags == tags[0])
    own = own[np.argsort(records.t_s[own])]
    turned = records.t_s[own] * np.sqrt(MU / np.median(lengths(r[own])) ** 3)
    own = own[np.unique(turned // TEST_STEP_RAD, return_index=True)[1][:MOST_TESTED]]
    t_s = records.t_s[own]
    if len(own) > 2 and _unkeplerian(
        t_s, to_gcrf("ITRF", records.epoch, t_s, r[own])
    ) < FAR_BETTER * _unkeplerian(t_s, r[own]):
        raise InputError(
            f"{source}: these positions move as Earth-fixed ones do; pass --frame itrf, or "
            "--frame gcrf if they are inertial after all"
        )
    return r


def from_positions_table(records: Records, options: ReadOptions) -> Observations:
    r = records.stack(POSITION_COLUMNS)
    radius = lengths(r)
    records.refuse(~(radius > 0), "the position is blank or zero; give x, y and z")
    records.refuse(radius > 1e10, "the position is {:.3g} km away; give it in km", radius)
    if not records.timed and records.track is None and len(r) != 3:
        raise InputError(
            f"{records.source}: it has {len(r)} positions and no times; give three, or add t_s"
        )
    r = _in_gcrf(records, options, r)
    track, names = tracks_of(replace(records, track=records.track or ["1"] * len(r)))
    rows, t_s = np.lexsort((records.t_s, track)), records.t_s
    if not records.timed:  # they only keep the order, with each track's middle at 0
        t_s = np.empty(len(r))
        t_s[rows] = np.concatenate([np.arange(n) - n // 2 for n in np.bincount(track)])
    r, radius = r[None, rows], radius[None, rows]
    satellites, tag = codes(records.satellite or ())
    given = options.sigma_arcsec
    sigma = np.full(radius.shape, ARCSEC * (ASSUMED_SIGMA_ARCSEC if given is None else given))
    return Observations(
        t_s[None, rows], units(r), 0.0 * r, 0.0 * r, sigma, track[rows], names, radius,
        sigma * radius, epoch=records.epoch, sigma_known=given is not None, source=records.source,
        timed=records.timed, satellites=tuple(satellites),
        tag=tag[None, rows] if len(satellites) > 1 else None,
    )  # fmt: skip
