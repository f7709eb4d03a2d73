"""The positions of an OEM or an SP3 file, as measurements."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simharness.astro.earth.time import Epoch
from simharness.formats.observations.positions import from_positions_table
from simharness.formats.observations.records import ReadOptions, Records
from simharness.formats.orbits.reading import table_in
from simharness.formats.tables.headers import POSITION_COLUMNS
from simharness.measurements.observations import Observations


class Fixes(NamedTuple):
    obs: Observations
    #: The earliest and the latest time of each maneuver that the file flags.
    flagged: tuple[tuple[Epoch, Epoch], ...]


def fixes_in(text: str, source: str, satellite: str | None) -> Fixes:
    table = table_in(text, source, satellite)
    t_s, positions = table.nodes()
    values = dict(zip(POSITION_COLUMNS, positions.T, strict=True))
    records = Records(
        source, np.arange(len(t_s)), table.epoch, t_s, values, satellite=[table.name] * len(t_s)
    )
    flagged = tuple(
        (table.epoch.shifted(early), table.epoch.shifted(late)) for early, late in table.flagged_s
    )
    obs = from_positions_table(records, ReadOptions(frame="gcrf"))
    return Fixes(replace(obs, designator=table.designator), flagged)
