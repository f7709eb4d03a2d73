"""A small sample of every format. Most are those of the formats page."""

import re

import numpy as np
import references as ref
from helpers import ROOT

PAGE = (ROOT / "docs/formats.md").read_text(encoding="utf-8")
SAMPLES = dict(
    re.findall(r"^`(sample\.\w+|sites\.csv)`:\n\n```\w*\n(.*?)```", PAGE, re.DOTALL | re.MULTILINE)
)
START = ref.state_from(26560, 0.01, 55, 40, 0, 35)
MINUTES = np.arange(0, 120, 5)


def states(minutes=MINUTES):
    return ref.ellipse(START, 60.0 * np.asarray(minutes))


def stamp(minute):
    return f"2025-03-01T{minute // 60:02}:{minute % 60:02}:00"


def oem(minutes=MINUTES, rows=None, scale="UTC", more=()):
    head = [
        "CCSDS_OEM_VERS = 2.0", "CREATION_DATE = 2025-03-02T00:00:00", "ORIGINATOR = X",
        "META_START", "OBJECT_NAME = SAT", "OBJECT_ID = 2025-900A", "CENTER_NAME = EARTH",
        "REF_FRAME = GCRF", f"TIME_SYSTEM = {scale}", *more, "META_STOP",
    ]  # fmt: skip
    rows = states(minutes) if rows is None else rows
    lines = (
        " ".join([stamp(k), *(f"{x:.9f}" for x in row)])
        for k, row in zip(minutes, rows, strict=True)
    )
    return "\n".join([*head, *lines]) + "\n"


def sp3():
    lines = [
        "#cP2025  3  1  0  0  0.00000000      24 ORBIT ITRF  FIT  X",
        "%c G  cc UTC ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
    ]
    for k, row in zip(MINUTES, states(), strict=True):
        lines.append(f"*  2025  3  1 {k // 60:2} {k % 60:2}  0.00000000")
        lines.append("PG01" + "".join(f"{x:14.6f}" for x in (*row[:3], 0.0)))
    return "\n".join([*lines, "EOF"]) + "\n"


def plain_ephemeris():
    """As Starlink's are published: the day of the year, the state, and a covariance."""
    lines = ["created:2025-03-01 00:00:00 UTC", "ephemeris_source:blend", "UVW"]
    for k, row in zip(MINUTES, states(), strict=True):
        lines.append(f"2025060{k // 60:02}{k % 60:02}00.000 " + " ".join(f"{x:.9f}" for x in row))
        lines += [" ".join(["1.0e-07"] * 7)] * 3
    return "\n".join(lines) + "\n"
