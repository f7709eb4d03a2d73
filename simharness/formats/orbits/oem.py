"""CCSDS Orbit Ephemeris Messages."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from simharness.arrays import STATE_SIZE, Array
from simharness.astro.earth.frames import to_gcrf
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.tabulated import Segment, TabulatedOrbit
from simharness.errors import warn
from simharness.formats import ccsds
from simharness.formats.ccsds import Entry
from simharness.formats.satellites import chosen_satellite
from simharness.formats.saving import write_lines
from simharness.formats.text import numbered_lines

#: A state's line has a time and six numbers, and may add three accelerations.
_STATE_FIELDS = (1 + STATE_SIZE, 1 + STATE_SIZE + 3)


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
            blocks[-1][0][key] = Entry(source, number, key, value)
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


def _segment(meta: ccsds.Keywords, lines: list[Entry], epoch: Epoch) -> Segment:
    meta["CENTER_NAME"].choice("EARTH")
    scale, frame = meta["TIME_SYSTEM"].time_scale(), meta["REF_FRAME"].frame()
    mjd, seconds, *parts = np.array([_row(entry) for entry in lines]).T
    t_s = frame_s = epoch.seconds_to(mjd, seconds, scale)
    for k in np.flatnonzero(np.diff(t_s) <= 0):
        lines[k + 1].refuse("is not later than the line before; start a new segment at a burn")

    def stated(key: str, otherwise: float) -> float:
        return epoch.seconds_to(*meta[key].clock(), scale) if key in meta else otherwise

    if frame != "ITRF" and "REF_FRAME_EPOCH" in meta:
        frame_s = np.full(len(t_s), stated("REF_FRAME_EPOCH", 0.0))
    usable = stated("USEABLE_START_TIME", -np.inf), stated("USEABLE_STOP_TIME", np.inf)
    if "STOP_TIME" in meta and t_s[-1] < stated("STOP_TIME", 0.0) - np.diff(t_s).max(initial=1.0):
        warn(f"{meta.place} ends before its STOP_TIME, so the file may be cut short")
    return Segment(t_s, to_gcrf(frame, epoch, frame_s, np.column_stack(parts)), usable)


def _blocks(text: str, source: str) -> list[tuple[ccsds.Keywords, list[Entry]]]:
    """Each segment's metadata, and its lines of states."""
    return (_xml_blocks if text.lstrip().startswith("<") else _kvn_blocks)(text, source)


def oem_names(text: str, source: str) -> list[str]:
    return list(dict.fromkeys(meta["OBJECT_NAME"].value for meta, _ in _blocks(text, source)))


def read_oem(text: str, source: str, satellite: str | None) -> TabulatedOrbit:
    blocks = _blocks(text, source)
    names = [meta["OBJECT_NAME"].value for meta, _ in blocks]
    name = chosen_satellite(list(dict.fromkeys(names)), satellite, source)
    blocks = [block for block, own in zip(blocks, names, strict=True) if own == name]
    mjd, *_ = _row(blocks[0][1][0])
    epoch = Epoch.at(int(mjd))
    segments = sorted((_segment(*block, epoch) for block in blocks), key=lambda x: x.t_s[0])
    pieces = [piece for x in segments if len(x.t_s) > 1 for piece in x.between_holes()]
    return TabulatedOrbit(epoch, tuple(pieces), name)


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
