"""The MATLAB layout of Penn State's maneuver-reconstruction exercise."""

from __future__ import annotations

import io
import math
import struct
import zlib
from typing import Any

import numpy as np

from simharness.astro.constants import MU
from simharness.errors import InputError, note, quoted
from simharness.formats import limits
from simharness.formats.observations.records import SITE_INERTIAL, Records

_NEEDED = ("AZIMUTH", "ELEVATION", "TIMES", "RSITES")
_MATRIX, _COMPRESSED = 14, 15
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_NUMERIC_CLASSES = range(6, 16)


def _element(stream: io.BytesIO, order: str) -> tuple[int, bytes]:
    kind, size = struct.unpack(order + "II", tag := stream.read(8))
    if kind >> 16:  # up to four bytes are kept in the tag
        return kind & 0xFFFF, tag[4 : 4 + (kind >> 16)]
    data = stream.read(size)
    if len(data) < size:
        raise ValueError("it is cut short")
    stream.read(0 if kind == _COMPRESSED else -size % 8)
    return kind, data


def _arrays(data: bytes) -> dict[str, Any]:
    """The real arrays of a level 5 MAT-file. SciPy's reader can crash on a damaged one."""
    if data.startswith(b"MATLAB 7.3"):
        raise ValueError("it is of version 7.3")
    order, stream, found = "<" if data[126:128] == b"IM" else ">", io.BytesIO(data[128:]), {}
    room = 8 * 3 * limits.ROWS
    while stream.tell() < len(data) - 128:
        kind, body = _element(stream, order)
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, room)
            if (room := room - len(unpacked)) <= 0:
                raise ValueError(f"it unpacks to more than the limit of {limits.ROWS:,} rows")
            kind, body = _element(io.BytesIO(unpacked), order)
        parts = io.BytesIO(body)
        if (
            kind == _MATRIX
            and struct.unpack(order + "II", _element(parts, order)[1])[0] & 0x8FF
            in _NUMERIC_CLASSES
        ):
            shape = np.frombuffer(_element(parts, order)[1], order + "i4")
            name = _element(parts, order)[1].decode("ascii").upper()
            kind, values = _element(parts, order)
            found[name] = np.frombuffer(values, order + _TYPES[kind]).reshape(shape, order="F")
    return found


def read_matlab(data: bytes, source: str) -> Records:
    try:
        arrays = _arrays(data)
    except (ValueError, KeyError, struct.error, zlib.error) as error:
        raise InputError(
            f"{source}: not a MAT-file that can be read: "
            f"{quoted(error, 100)}; save it again with -v7"
        ) from None
    faults = [f"it has no {name}" for name in _NEEDED if name not in arrays]
    if "TIMES" not in arrays and "DATE" in arrays:
        faults.append("its DATE cannot stand in, as whole seconds are too coarse for an orbit")
    if any(not math.isclose(mu, MU, rel_tol=1e-4) for mu in np.ravel(arrays.get("MU", ()))[:1]):
        faults.append(f"its MU of {arrays['MU'].flat[0]} is not the Earth's {MU}")
    if faults:
        raise InputError(f"{source}: {'; '.join(faults)}. Use a file with {', '.join(_NEEDED)}")
    with np.errstate(invalid="ignore"):
        ra, dec, t_s, sites = (arrays[name].astype(float) for name in _NEEDED)
    count = t_s.size
    sites = sites.T if sites.shape == (3, count) != (3, 3) else sites
    if not count or {ra.size, dec.size} != {count} or sites.shape != (count, 3):
        raise InputError(
            f"{source}: the arrays differ in size; give one AZIMUTH, ELEVATION and row of RSITES "
            f"for each of the {count} TIMES"
        )
    note(f"{source}: AZIMUTH and ELEVATION are read as right ascension and declination")
    values = {
        "ra_deg": ra.ravel(),
        "dec_deg": dec.ravel(),
        **dict(zip(SITE_INERTIAL, sites.T, strict=True)),
    }
    return Records(source, np.arange(1, count + 1), None, t_s.ravel(), values)
