"""What the MPC's two formats share: RA and Dec that were measured against catalogue stars."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simharness.errors import InputError
from simharness.formats.observations.records import (
    Records,
    blanks_as_largest,
    from_clock,
    named_values,
)


class StarPosition(NamedTuple):
    line: int
    satellite: str
    site: str
    values: dict[str, float]  # "mjd" and "seconds" of UTC, and columns of ``Records``


def star_positions(rows: Sequence[StarPosition], source: str) -> Records:
    if not rows:
        raise InputError(
            f"{source}:1: it has no optical sightings; check that it is the right file"
        )
    lines, satellites, sites, given = zip(*rows, strict=True)
    values = named_values(given)
    epoch, t_s = from_clock(values.pop("mjd"), values.pop("seconds"))
    for name in values.keys() & {"sigma_arcsec", "sigma_time_s"}:
        values[name] = blanks_as_largest(values[name])
    return Records(
        source, np.array(lines), epoch, t_s, values, sites, None, satellites, satellites,
        usually_catalogue=True,
    )  # fmt: skip
