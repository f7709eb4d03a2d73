"""CCSDS Orbit Ephemeris Messages."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from simharness.arrays import STATE_SIZE, Array
from simharness.astro.earth.frames import to_gcrf
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.tabulated import Segment, TabulatedOrbit
from simharness.errors import note, warn
from simharness.formats import ccsds
from simharness.formats.ccsds import Entry
from simharness.formats.satellites import chosen_satellite
from simharness.formats.saving import write_lines
from simharness.formats.text import numbered_lines

#: A state's line has a time and six numbers, and may add three accelerations.
_STATE_FIELDS = (1 + STATE_SIZE, 1 + STATE_SIZE + 3)
_USED = (*ccsds.METADATA, "USEABLE_START_TIME", "USEABLE_STOP_TIME", "STOP_TIME")
#: The states give the start. Ours is the interpolation, whose error is measured on the states.
#: Accelerations add nothing to them, and a fit finds their noise without the covariances.
_HARMLESS = ("START_TIME", "INTERPOLATION", "INTERPOLATION_DEGREE")


def _kvn_blocks(text: str, source: str) -> list[tuple[ccsds.Keywords, list[Entry]]]:
    blocks: list[tuple[ccsds.Keywords, list[Entry]]] = []
    in_covariance = False
    for number, line in numbered_lines(text, source):
        key, equals, value = (part.strip() for part in line.partition("="))
        key = key.upper() if equals or key[:1].isalpha() else key
        in_covariance = key == "COVARIANCE_START" or in_covariance and key != "COVARIANCE_STOP"
        if key == "META_START":
            blocks.append((ccsds.Keywords(f"{source}:{number}: the segment"), []))
        elif not blocks or in_covariance or not key or key.startswith("COMMENT"):
            continue
        elif equals:
            entry = Entry(source, number, key, value)
            if blocks[-1][0].setdefault(key, entry).value != value and key in _USED:
                entry.refuse("is given twice in this segment; remove one")
        elif key not in ("META_STOP", "COVARIANCE_STOP"):
            blocks[-1][1].append(Entry(source, number, "the state", line.strip()))
    return [block for block in blocks if block[1]]


def _xml_blocks(text: str, source: str) -> list[tuple[ccsds.Keywords, list[Entry]]]:
    blocks: list[tuple[ccsds.Keywords, list[Entry]]] = []
    state, in_data = ccsds.Keywords(""), False
    for entry in ccsds.entries(text, source):
        in_data = entry.key == "DATA_START" or in_data and entry.key != "META_START"
        if entry.key == "META_START":
            blocks.append((ccsds.Keywords(f"{source}:{entry.line}: the segment"), []))
        elif entry.key == "EPOCH":
            state = ccsds.Keywords(f"{source}:{entry.line}: the state")
        if blocks:
            (state if in_data else blocks[-1][0])[entry.key] = entry
        if blocks and entry.key == ccsds.AXES[-1]:
            values = " ".join([state["EPOCH"].value, *map(repr, ccsds.state_in(state))])
            blocks[-1][1].append(Entry(source, state["EPOCH"].line, "the state", values))
    return [block for block in blocks if block[1]]


def _row(entry: Entry) -> tuple[float, ...]:
    if len(parts := entry.value.split()) not in _STATE_FIELDS:
        entry.refuse("is not a time and six numbers; correct it")
    return *entry.clock(parts[0]), *(entry.number(text=x) for x in parts[1 : 1 + STATE_SIZE])


def rising_runs(t_s: Array, states: Array, lines: Sequence[Entry]) -> list[Array]:
    """The rows of each smooth run. A row that was pasted twice is left out, and a time that is
    given again with another state marks a burn."""
    once = np.sort(np.unique(np.column_stack([t_s, states]), axis=0, return_index=True)[1])
    if again := len(t_s) - len(once):
        note(f"{lines[0].source}: {again} repeated states are counted once")
    steps = np.diff(t_s[once])
    for k in np.flatnonzero(steps < 0):
        lines[once[k + 1]].refuse("is earlier than the line before; start a new segment there")
    return [x for x in np.split(once, 1 + np.flatnonzero(steps == 0)) if len(x) > 1]


def _segments(meta: ccsds.Keywords, lines: list[Entry], epoch: Epoch) -> Iterator[Segment]:
    meta["CENTER_NAME"].choice("EARTH")
    scale, frame = meta["TIME_SYSTEM"].time_scale(), meta["REF_FRAME"].frame()
    mjd, seconds, *parts = np.array([_row(entry) for entry in lines]).T
    t_s = frame_s = epoch.seconds_to(mjd, seconds, scale)
    runs = rising_runs(t_s, states := np.column_stack(parts), lines)

    def stated(key: str, otherwise: float) -> float:
        return epoch.seconds_to(*meta[key].clock(), scale) if key in meta else otherwise

    if frame != "ITRF" and "REF_FRAME_EPOCH" in meta:
        frame_s = np.full(len(t_s), stated("REF_FRAME_EPOCH", 0.0))
    usable = stated("USEABLE_START_TIME", -np.inf), stated("USEABLE_STOP_TIME", np.inf)
    if "STOP_TIME" in meta and t_s.max() < stated("STOP_TIME", 0.0) - np.diff(t_s).max(initial=1.0):
        warn(f"{meta.place} ends before its STOP_TIME, so the file may be cut short")
    states = to_gcrf(frame, epoch, frame_s, states)
    pieces = (x for rows in runs for x in Segment(t_s[rows], states[rows], usable).between_holes())
    return (x for x in pieces if x.span_s[0] <= x.span_s[1])


def _name(meta: ccsds.Keywords) -> str:
    return ccsds.spelled(meta["OBJECT_NAME"].value)


def _blocks(text: str, source: str) -> list[tuple[ccsds.Keywords, list[Entry]]]:
    """Each segment's metadata, and its lines of states."""
    return (_xml_blocks if text.lstrip().startswith("<") else _kvn_blocks)(text, source)


def oem_names(text: str, source: str) -> list[str]:
    return list(dict.fromkeys(_name(meta) for meta, _ in _blocks(text, source)))


def read_oem(text: str, source: str, satellite: str | None) -> TabulatedOrbit:
    blocks = _blocks(text, source)
    names = [_name(meta) for meta, _ in blocks]
    name = chosen_satellite(list(dict.fromkeys(names)), satellite, source)
    blocks = [block for block, own in zip(blocks, names, strict=True) if own == name]
    mjd, *_ = _row(blocks[0][1][0])
    epoch = Epoch.at(int(mjd))
    given = (entry for meta, _ in blocks for entry in meta.values())
    ccsds.name_unlisted(given, {*ccsds.HEADER, *_USED, *_HARMLESS}, "OEM")
    segments = (x for block in blocks for x in _segments(*block, epoch))
    designator = blocks[0][0].get("OBJECT_ID", Entry(source, 0, "", "")).value
    return TabulatedOrbit(
        epoch,
        tuple(sorted(segments, key=lambda x: x.span_s[0])),
        name,
        designator=designator if re.fullmatch(r"\d{4}-\d{3}[A-Z]{1,3}", designator) else "",
    )


def write_oem(
    path: str | Path, name: str, epoch: Epoch, segments: Sequence[tuple[Array, Array]]
) -> None:
    """Segments are rising times and their states. Readers interpolate only within one."""

    def lines() -> Iterator[str]:
        yield from ccsds.header("OEM", "2.0")
        for t_s, states in segments:
            times = [time[:-1] for time in epoch.iso_times(t_s)]
            yield from ("META_START", *ccsds.orbit_metadata(name), f"START_TIME = {times[0]}")
            yield from (f"STOP_TIME = {times[-1]}", "META_STOP")
            for time, state in zip(times, states, strict=True):
                yield "{} {:.9f} {:.9f} {:.9f} {:.12f} {:.12f} {:.12f}".format(time, *state)

    write_lines(path, lines())
