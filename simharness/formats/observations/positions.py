"""A table of positions, as textbooks pose Gibbs's and Lambert's problems.

Each position becomes a sighting with a range, made from the Earth's centre with no light time.
"""

from dataclasses import replace

import numpy as np

from simharness.arrays import lengths, units
from simharness.astro.constants import ARCSEC
from simharness.errors import InputError
from simharness.formats.observations.assembly import tracks_of
from simharness.formats.observations.records import ReadOptions, Records
from simharness.formats.tables.headers import POSITION_COLUMNS
from simharness.measurements.observations import ASSUMED_SIGMA_ARCSEC, Observations


def from_positions_table(records: Records, options: ReadOptions) -> Observations:
    r = records.stack(POSITION_COLUMNS)
    radius = lengths(r)
    records.refuse(~(radius > 0), "the position is blank or zero; give x, y and z")
    records.refuse(radius > 1e10, "the position is {:.3g} km away; give it in km", radius)
    if not records.timed and records.track is None and len(r) != 3:
        raise InputError(
            f"{records.source}: it has {len(r)} positions and no times; give three, or add t_s"
        )
    track, names = tracks_of(replace(records, track=records.track or ["1"] * len(r)))
    rows, t_s = np.lexsort((records.t_s, track)), records.t_s
    if not records.timed:  # they only keep the order, with each track's middle at 0
        t_s = np.empty(len(r))
        t_s[rows] = np.concatenate([np.arange(n) - n // 2 for n in np.bincount(track)])
    r, radius = r[None, rows], radius[None, rows]
    given = options.sigma_arcsec
    sigma = np.full(radius.shape, ARCSEC * (ASSUMED_SIGMA_ARCSEC if given is None else given))
    return Observations(
        t_s[None, rows], units(r), 0.0 * r, 0.0 * r, sigma, track[rows], names, radius,
        sigma * radius, epoch=records.epoch, sigma_known=given is not None, source=records.source,
        timed=records.timed,
    )  # fmt: skip
