"""An orbit to start from, out of any file that holds one, recognised by its content."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from simharness.arrays import STATE_SIZE, Array
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import MODELS, Dynamics
from simharness.astro.propagation.start import Start, state_fault
from simharness.astro.propagation.tabulated import TabulatedOrbit
from simharness.errors import InputError, note, quoted, warn
from simharness.formats import limits
from simharness.formats.ccsds import message_kind
from simharness.formats.orbits import sp3
from simharness.formats.orbits.element_sets import (
    TLE_LINE,
    Listed,
    chosen_set,
    listed_tles,
    sorted_out,
    unwrapped,
    without_tles,
)
from simharness.formats.orbits.oem import oem_names, read_oem
from simharness.formats.orbits.omm import is_omm, listed_omms
from simharness.formats.orbits.opm import read_opm
from simharness.formats.orbits.plain_ephemeris import is_plain_ephemeris, read_plain_ephemeris
from simharness.formats.text import name_of, read_small_text

#: An ephemeris that cannot be interpolated to this is warned of.
COARSE_KM = 1e-3
KINDS = "an OPM, a TLE, an OMM, an OEM, an SP3 file, or the --json of solve, fit or reconstruct"


def _matrix(value: Any) -> Array | None:
    """Rows of six numbers, if JSON holds them."""
    rows = np.array(np.nan if value is None else value, dtype=float)
    return rows.reshape(-1, STATE_SIZE) if np.isfinite(rows).all() else None


def start_of_result(result: str | dict[str, Any], source: str, latest: bool) -> Start:
    """The last orbit in the JSON of ``solve``, ``reconstruct`` or ``propagate``."""
    try:
        whole = json.loads(result) if isinstance(result, str) else result
        found: Any = whole.get("orbits") or whole.get("tracks") or [whole.get("final", whole)]
        found = [whole["last_orbit"]] if latest and "last_orbit" in whole else found
        last = [orbit for orbit in found if orbit["r_km"] is not None][-1]
        state = np.array([last["r_km"], last["v_km_s"]], dtype=float).reshape(6)
        when = last.get("epoch", 0.0)
        dated = isinstance(when, str)
        epoch, t_s = (Epoch.parse(when), 0.0) if dated else (None, float(when))
        named = {"model": whole["dynamics"]} if whole.get("dynamics") in MODELS else {}
        settings = last.get("dynamics_settings") or whole.get("dynamics_settings") or named
        covariance, errors = _matrix(last.get("covariance")), whole.get("force_errors")
        start = Start(
            state, epoch, t_s, dynamics=dict(settings), samples=_matrix(last.get("samples")),
            covariance=None if covariance is None else covariance.reshape(STATE_SIZE, STATE_SIZE),
            force_errors=errors and {name: float(value) for name, value in errors.items()},
        )  # fmt: skip
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, OverflowError):
        raise InputError(
            f"{source}: this JSON holds no solved orbit; give the output of solve --json"
        ) from None
    if len(found) > 1:
        warn(f"{source} holds {len(found)} orbits; the last solved one is used")
    if last.get("status", "ok") != "ok":
        warn(f"the orbit in {source} has the status {quoted(last['status'])}")
    return start


def is_ephemeris(text: str) -> bool:
    kind = message_kind(text)
    return kind == "OEM" if kind else bool(sp3.FIRST_LINE.match(text)) or is_plain_ephemeris(text)


def _on_table(table: TabulatedOrbit, near: Epoch | None) -> Start:
    wanted = near.since(table.epoch) if near else -np.inf
    inside = np.array([np.clip(wanted, *segment.span_s) for segment in table.segments])
    return Start.on(table, table.epoch.shifted(inside[np.argmin(np.abs(inside - wanted))]))


def holds_ephemeris(path: str | Path) -> bool:
    return is_ephemeris(read_small_text(path, limits.FILE_BYTES))


def read_orbit(
    path: str | Path, satellite: str | None = None, near: Epoch | None = None, latest: bool = False
) -> Start:
    """``near`` chooses among element sets, and is where an ephemeris is entered.

    With ``latest``, the JSON of a fit gives its orbit at the last sighting.
    """
    return orbit_in(
        read_small_text(path, limits.FILE_BYTES), name_of(path), satellite, near, latest
    )


def listed_sets(text: str, source: str) -> list[Listed] | None:
    """The element sets of a file of TLEs or OMMs. None for any other file."""
    if TLE_LINE.search(text) and is_omm(rest := without_tles(text)):  # two histories were joined
        return sorted_out(listed_tles(text, source) + listed_omms(rest, source))
    if is_omm(text):
        return sorted_out(listed_omms(text, source))
    is_tle = not message_kind(text) and TLE_LINE.search((text := unwrapped(text))[:100_000])
    return sorted_out(listed_tles(text, source)) if is_tle else None


def orbit_in(
    text: str, source: str, satellite: str | None, near: Epoch | None, latest: bool = False
) -> Start:
    if (kind := message_kind(text)) == "OPM":
        start = read_opm(text, source)
    elif is_ephemeris(text):
        start = _on_table(_table(text, source, satellite), near)
    elif (listed := listed_sets(text, source)) is not None:
        elements = chosen_set(listed, source, satellite, near)
        start = Start.on(elements, elements.epoch)
    elif text.lstrip().startswith("{"):
        start = start_of_result(text, source, latest)
    else:
        what = f"a CCSDS {kind}" if kind else "not an orbit file"
        raise InputError(f"{source}: this is {what}; give {KINDS}. For sightings, run fit first")
    if fault := state_fault(start.state):
        raise InputError(f"{source}: {fault}")
    try:
        Dynamics.of(start.dynamics, start.epoch)
    except InputError as error:
        raise InputError(f"{source}: in its dynamics, {error}") from None
    return start


def read_ephemeris(path: str | Path, satellite: str | None = None) -> TabulatedOrbit:
    """An OEM or an SP3 file."""
    return _table(read_small_text(path, limits.FILE_BYTES), name_of(path), satellite)


def ephemeris_names(text: str, source: str) -> list[str]:
    if message_kind(text) == "OEM":
        return oem_names(text, source)
    return list(dict.fromkeys(name.strip() for name in sp3.POSITION_LINE.findall(text)))


def table_in(text: str, source: str, satellite: str | None) -> TabulatedOrbit:
    if message_kind(text) == "OEM":
        table = read_oem(text, source, satellite)
    elif sp3.FIRST_LINE.match(text):
        table = sp3.read_sp3(text.lstrip(), source, satellite)
    elif is_plain_ephemeris(text):
        table = replace(read_plain_ephemeris(text, source), name=satellite or "")
    else:
        raise InputError(f"{source}: this is not an ephemeris; give an OEM or an SP3 file")
    if not table.segments:
        raise InputError(f"{source}: it has too few states to interpolate; give a longer one")
    return table


def _table(text: str, source: str, satellite: str | None) -> TabulatedOrbit:
    table = table_in(text, source, satellite)
    pieces = [segment.between_burns() for segment in table.segments]
    if burns_s := [x.span_s[0] for own in pieces for x in own[1:]]:
        note(
            f"{source}: the motion jumps inside a segment, at {len(burns_s)} times from "
            f"{table.epoch.iso(burns_s[0])[:19]}Z on; nothing is interpolated across those"
        )
    table = replace(table, segments=tuple(x for own in pieces for x in own))
    longest = max(table.segments, key=lambda segment: len(segment.t_s))
    if not (error_km := longest.error_km()) < COARSE_KM:
        warn(
            f"{source}: its states are so far apart that positions between them are in doubt by "
            f"about {1000 * error_km:,.0f} m; give one with a shorter step"
        )
    return table
