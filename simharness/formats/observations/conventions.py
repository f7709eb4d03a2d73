"""Take aberration and refraction out of a file's angles, where it holds them."""

from __future__ import annotations

from typing import Any

import numpy as np

from simharness.arrays import Array, lengths
from simharness.astro.constants import ARCSEC
from simharness.errors import InputError, warn
from simharness.formats.observations.records import ReadOptions, Records
from simharness.measurements.corrections import with_aberration, without_refraction


def _rows(own_kind: Array) -> Array:
    """An effect is in the kind of angles that it goes with, or in all if there are none of it."""
    return (own_kind | ~own_kind.any())[:, None]


def _warn_of_refraction(records: Records, direction: Array, lowered: Array) -> None:
    largest = np.nanmax(lengths(lowered - direction)) / ARCSEC
    warn(
        f"{records.source}: by the TDM standard, AZEL angles still hold refraction, which here is "
        f"up to {largest:.0f} arcsec. Pass --refracted to remove it, or --no-refracted if they "
        "are already corrected"
    )


def corrected(
    records: Records, options: ReadOptions, direction: Array, zenith: Array, height_m: Array
) -> dict[str, Any]:
    """The fields of ``Observations`` that hold the directions and say what was done to them."""
    celestial = np.isfinite(records.get("ra_deg"))
    level = np.isfinite(records.get("az_deg")) & ~celestial
    said_astrometry = options.astrometry or records.astrometry
    said_refracted = records.refracted if options.refracted is None else options.refracted
    catalogue = said_astrometry == "catalogue" or (
        not said_astrometry and records.usually_catalogue and bool(celestial.any())
    )
    if catalogue and records.epoch is None:
        raise InputError(
            f"{records.source} has no dates, which aberration depends on; give dated times, or "
            "--astrometry apparent"
        )

    has_frequencies = records.is_radio or options.frequency_hz is not None
    is_radio = options.troposphere == "radio" or (
        has_frequencies and options.troposphere != "optical"
    )
    band = "radio" if is_radio else "optical"

    def apparent(holds_catalogue: bool, holds_refraction: bool) -> Array:
        out = direction
        if holds_refraction:
            out = np.where(_rows(level), without_refraction(out, zenith, height_m, band), out)
        if holds_catalogue and records.epoch:
            out = np.where(_rows(celestial), with_aberration(out, records.epoch, records.t_s), out)
        return out

    refracted = bool(said_refracted)
    fields: dict[str, Any] = {
        "direction": apparent(catalogue, refracted),
        "astrometry": "catalogue" if catalogue else "apparent",
        "refracted": refracted,
    }
    if level.any():
        fields["zenith"] = np.where(level[:, None], zenith, np.nan)
    if records.epoch and not said_astrometry and (celestial | level).any():
        fields["other_astrometry"] = apparent(not catalogue, refracted)
    if records.epoch and said_refracted is None and (celestial | level).any():
        fields["other_refraction"] = apparent(catalogue, True)
        if records.usually_refracted and level.any():
            _warn_of_refraction(records, fields["direction"], fields["other_refraction"])
    return fields
