"""What every figure shares: its style, plain text, and saving."""

from __future__ import annotations

import io
import re
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from simharness.errors import InputError, quoted
from simharness.formats.saving import output, output_kind
from simharness.report.text import printable

FORMATS = ("png", "svg", "pdf")
#: Okabe and Ito's colours, which colour-blind readers can tell apart, and then more.
COLOURS = (
    "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#6a3d9a", "#999933",
    "#882255", "#44aa99", "#332288", "#663300",
)  # fmt: skip
FAILED, UNSEEN = "#b2182b", "#d9d9d9"
SMALLEST_TEXT = 0.65
#: Every saved figure says so, and can then be told from a user's own.
MAKER = "simharness, with Matplotlib"
_STYLE: Any = {
    "text.parse_math": False,  # a user's "$x^$" is text
    "text.usetex": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.limits": (-4, 6),
    "axes.titley": 1.0,
    "grid.alpha": 0.3,
    "legend.frameon": False,
    "savefig.dpi": 120,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,  # TrueType: publishers refuse the default, Type 3
}


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def wrapped(text: object, width: int) -> str:
    return textwrap.fill(
        printable(text), width, max_lines=3, placeholder=" ...", break_on_hyphens=False
    )


def log_ticks(axis: Any) -> None:
    """Labels that need no mathtext. A short range gets them at 1, 2 and 5."""
    low, high = sorted(axis.get_view_interval())
    if high < 3 * low:
        axis.set_major_locator(MaxNLocator(6))
    elif high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


class _Sheet(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        with matplotlib.rc_context(_STYLE), io.BytesIO() as buffer:
            self.savefig(buffer, format="png")
            return buffer.getvalue()


#: The size and the title that a user has asked for, in place of a figure's own.
_asked: ContextVar[tuple[Any, str | None]] = ContextVar("asked", default=(None, None))


def inches(size: Any) -> tuple[float, float]:
    """From a width and a height, or from text like 6x4 or 15x10cm."""
    text = size if isinstance(size, str) else "x".join(map(str, np.ravel(size)))
    parts = re.fullmatch(r"\s*(\d+\.?\d*)\s*[x,×]\s*(\d+\.?\d*)\s*(in|cm|mm)?\s*", text.lower())
    if parts:
        unit = {"cm": 2.54, "mm": 25.4}.get(parts[3], 1.0)
        width, height = float(parts[1]) / unit, float(parts[2]) / unit
        if 1 <= min(width, height) <= max(width, height) <= 100:
            return width, height
    raise InputError(
        f"the size is {quoted(size)}; give a width and a height from 1 to 100 inches, like 6x4 "
        "or 15x10cm"
    )


@contextmanager
def styled(size: Any = None, title: str | None = None) -> Iterator[None]:
    """Give the figures that are drawn inside this size and title. An empty title leaves none."""
    token = _asked.set((None if size is None else inches(size), title))
    try:
        yield
    finally:
        _asked.reset(token)


@contextmanager
def drawing(path: str | Path | None, width: float, height: float, title: str) -> Iterator[Figure]:
    """A figure of that size in inches. With a path, it is saved whole in the path's format."""
    kind = None if path is None else output_kind(path, *FORMATS)
    size, asked_title = _asked.get()
    shrink = min(size[0] / width, size[1] / height) if size else 1.0
    (width, height), title = size or (width, height), title if asked_title is None else asked_title
    # A small figure gets smaller text, but none that is hard to read in print.
    scale = min(max(shrink, SMALLEST_TEXT), 1.0)
    fonts: Any = {name: scale * _STYLE[name] for name in ("font.size", "axes.titlesize")}
    with matplotlib.rc_context(_STYLE | fonts), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = _Sheet((width, height), layout="constrained")
        lines = (wrapped(line, int(11 * width / scale)) for line in title.split("\n"))
        if title:
            figure.suptitle("\n".join(filter(None, lines)), fontsize=10.5 * scale)
        yield figure
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)  # or saving would draw it all once more, to lay it out
        if path is not None:
            with output(path) as temporary:
                maker = "Software" if kind == "png" else "Creator"
                figure.savefig(temporary, format=kind, metadata={maker: MAKER})
