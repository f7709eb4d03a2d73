"""An orbit to start from, out of an OPM, a TLE or our own JSON, recognised by content."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import MODELS, Dynamics
from simharness.astro.propagation.tabulated import TabulatedOrbit
from simharness.astro.propagation.tle import Tle
from simharness.errors import InputError, quoted, warn
from simharness.formats import limits
from simharness.formats.ccsds import message_kind
from simharness.formats.orbits import sp3
from simharness.formats.orbits.oem import read_oem
from simharness.formats.orbits.opm import read_opm
from simharness.formats.text import name_of, numbered_lines, read_small_text
from simharness.truth.start import Start, state_fault

#: An ephemeris that cannot be interpolated to this is warned of.
COARSE_KM = 1e-3
TLE_LINE = re.compile(r"^ *1 [ \w]{5}[UCS ] .*\n\s*2 [ \w]{5} ", re.MULTILINE)


def _from_tle(text: str, source: str) -> Start:
    lines = [(k, line.strip()) for k, line in numbered_lines(text, source) if line.strip()]
    firsts = [k for k, (_, line) in enumerate(lines[:-1]) if line.startswith("1 ")]
    if len(firsts) != 1:
        raise InputError(f"{source}: it holds {len(firsts)} TLEs; keep only the one to use")
    k = firsts[0]
    try:
        tle = Tle(lines[k][1], lines[k + 1][1])
    except ValueError as error:
        raise InputError(f"{source}:{lines[k][0]}: {error}") from None
    return Start.from_tle(tle, lines[k - 1][1].removeprefix("0 ") if k else "")


def _from_json(text: str, source: str) -> Start:
    """The last orbit that ``solve``, ``reconstruct`` or ``propagate`` printed."""
    try:
        whole = json.loads(text)
        found: Any = whole.get("tracks") or whole.get("orbits") or [whole.get("final", whole)]
        last = [orbit for orbit in found if orbit["r_km"] is not None][-1]
        state = np.array([last["r_km"], last["v_km_s"]], dtype=float).reshape(6)
        when = last.get("epoch", 0.0)
        dated = isinstance(when, str)
        epoch, t_s = (Epoch.parse(when), 0.0) if dated else (None, float(when))
        named = {"model": whole["dynamics"]} if whole.get("dynamics") in MODELS else {}
        settings = last.get("dynamics_settings") or whole.get("dynamics_settings") or named
        start = Start(state, epoch, t_s, dynamics=dict(settings))
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, OverflowError):
        raise InputError(
            f"{source}: this JSON holds no solved orbit; give the output of solve --json"
        ) from None
    if len(found) > 1:
        warn(f"{source} holds {len(found)} orbits; the last solved one is used")
    if last.get("status", "ok") != "ok":
        warn(f"the orbit in {source} has the status {quoted(last['status'])}")
    return start


def read_orbit(path: str | Path) -> Start:
    source, text = name_of(path), read_small_text(path, 20_000_000)
    if (kind := message_kind(text)) == "OPM":
        start = read_opm(text, source)
    elif text.lstrip().startswith("{"):
        start = _from_json(text, source)
    elif TLE_LINE.search(text[:100_000]):
        start = _from_tle(text, source)
    else:
        what = f"a CCSDS {kind}" if kind else "not an orbit file"
        raise InputError(
            f"{source}: this is {what}; give an OPM, a TLE, or the output of solve --json"
        )
    if fault := state_fault(start.state):
        raise InputError(f"{source}: {fault}")
    try:
        Dynamics.of(start.dynamics, start.epoch)
    except InputError as error:
        raise InputError(f"{source}: in its dynamics, {error}") from None
    return start


def read_ephemeris(path: str | Path, satellite: str | None = None) -> TabulatedOrbit:
    """An OEM or an SP3 file."""
    source, text = name_of(path), read_small_text(path, limits.FILE_BYTES)
    if message_kind(text) == "OEM":
        table = read_oem(text, source, satellite)
    elif sp3.FIRST_LINE.match(text):
        table = sp3.read_sp3(text.lstrip(), source, satellite)
    else:
        raise InputError(f"{source}: this is not an ephemeris; give an OEM or an SP3 file")
    if not table.segments:
        raise InputError(f"{source}: it has too few states to interpolate; give a longer one")
    longest = max(table.segments, key=lambda segment: len(segment.t_s))
    if not (error_km := longest.error_km()) < COARSE_KM:
        warn(
            f"{source}: its states are so far apart that positions between them are in doubt by "
            f"about {1000 * error_km:,.0f} m; give one with a shorter step"
        )
    return table
