"""An orbit to start from, out of an OPM, a TLE or our own JSON, recognised by content."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.tle import Tle
from simharness.errors import InputError, quoted, warn
from simharness.formats.ccsds import message_kind
from simharness.formats.orbits.opm import read_opm
from simharness.formats.text import name_of, numbered_lines, read_small_text
from simharness.truth.start import Start, state_fault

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
        start = Start(state, Epoch.parse(when) if dated else None, 0.0 if dated else float(when))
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
    return start
