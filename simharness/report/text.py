"""Numbers and tables as text, for the terminal and the page alike."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, SupportsFloat


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


def number(value: SupportsFloat, digits: int = 3) -> str:
    """To a few digits. An infinite error is a failure, and NaN is no value."""
    value = float(value)
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "failed"
    text = f"{value:.{digits}g}"
    return f"{float(text):,.0f}" if 10**digits <= abs(float(text)) < 1e7 else text


def fixed(value: float, places: int) -> str:
    return f"{value:z.{places}f}" if math.isfinite(value) else "-"


def percent(share: SupportsFloat) -> str:
    """Never rounded to all or to none."""
    share = float(share)
    if 0.999 < share < 1 or 0 < share < 0.001:
        return ">99.9 %" if share > 0.5 else "<0.1 %"
    return "-" if math.isnan(share) else f"{100 * share:.3g} %"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def joined(words: Iterable[object]) -> str:
    *first, last = map(str, words)
    return f"{', '.join(first)} and {last}" if first else last


def printable(text: object) -> str:
    """With control characters spelled out, so that a name cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))


def duration(seconds: float) -> str:
    units = ((86400, "days"), (3600, "h"), (60, "min"), (1, "s"))
    unit, name = next(x for x in units if seconds >= 2 * x[0] or x[0] == 1)
    return f"{number(seconds / unit, 2)} {name}"
