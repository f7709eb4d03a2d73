"""A run's figures with their intervals, as tables for a thesis: LaTeX or Markdown."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from simharness.campaigns.analysis.cells import selected, shown
from simharness.campaigns.analysis.judge import reading
from simharness.campaigns.variables import ERRORS, RATES, Terms, metric_kind
from simharness.report.campaign.given import burn_size, data_of
from simharness.report.campaign.series import describe
from simharness.report.text import Table, number, printable

USUAL = (
    "position_error_km", "velocity_error_m_s", "success_rate", "dv_error_m_s", "burn_success_rate",
    "arc_position_error_km", "arc_dv_error_m_s", "recall", "auc", "prediction_error_km",
)  # fmt: skip
_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "Δ": r"$\Delta$", "µ": r"$\mu$", "∞": r"$\infty$", **{x: "\\" + x for x in "&%$#_{}"},
}  # fmt: skip


def exportable(summary: xr.Dataset) -> list[str]:
    return [name for name in (*ERRORS, *RATES) if name in summary]


def _entry(value: float, low: float, high: float, failed: bool, visible: float) -> str:
    if visible == 0 or failed or np.isnan(value):
        return "not visible" if visible == 0 else "failed" if failed else "-"
    if np.isnan(low):
        return number(value)
    return f"{number(value)} [{number(low)}, {number(high) if np.isfinite(high) else '∞'}]"


def metric_table(
    summary: xr.Dataset, metric: str, which: str, status: str | None, select: Mapping[str, Any]
) -> Table:
    """A row for each cell and track or burn, and a column for each solver."""
    summary, (dim, item) = selected(summary, select), metric_kind(metric)
    found = reading(summary, metric, which, Terms(status))
    found = found if dim else found.map(lambda values: values.expand_dims("all"))
    dim = dim or "all"
    cells, labels = found["value"][0], found["value"][dim].values
    named = [x for x in cells.dims if cells.sizes[x] > 1 or x not in ("track", "burn")]
    parts = ("value", "low", "high", "failed", "visible")
    columns = [found[x].values.reshape(len(labels), -1).T for x in parts]
    rows = [
        [
            *(shown(cells[x].values[index[cells.dims.index(x)]]) for x in named),
            *map(_entry, *(column[k] for column in columns)),
        ]
        for k, index in enumerate(np.ndindex(cells.shape))
    ]
    what = describe(metric, which) + (f", of the answers that are {status}" if status else "")
    size = burn_size(summary) if item.endswith("burn") else ""
    title = (
        f"{summary.attrs['name']}: {what}{f', for {size}' if size else ''}, with 95 % intervals, "
        f"from {int(summary.attrs['trials']):,} trials a cell."
    )
    names = [describe(metric, which)] if dim == "all" else list(map(str, labels))
    note = "" if dim == "all" else " ".join(f"{x} is given {data_of(summary, x)}." for x in names)
    return Table(title, [*map(str, named), *names], rows, note)


def _line(text: str) -> str:
    return printable(text).replace("\n", " ")


def markdown(table: Table) -> Iterator[str]:
    def text(cell: str) -> str:
        # An underscore inside a word is not markup, and nor is a bracket with no address after it.
        return re.sub(r"[\\`*|<>&#~$]|\b_|_\b|(?<=\])[(\[:]", r"\\\g<0>", _line(cell))

    yield from (text(table.title), "")
    for k, row in enumerate((table.header, *table.rows)):
        yield "| " + " | ".join(map(text, row)) + " |"
        if k == 0:
            yield "|" + "---|" * len(row)
    yield from ("", text(table.note), "")


def latex(table: Table) -> Iterator[str]:
    """It needs no package."""

    def text(cell: str) -> str:
        return "".join(_LATEX.get(character, character) for character in _line(cell))

    yield from (r"\begin{table}", r"\centering\small")
    yield r"\caption{" + text(f"{table.title} {table.note}".strip()) + "}"
    yield r"\begin{tabular}{" + "r" * len(table.header) + "}"
    for k, row in enumerate((table.header, *table.rows)):
        if k < 2:
            yield r"\hline"
        yield " & ".join(map(text, row)) + r" \\"
    yield from (r"\hline", r"\end{tabular}", r"\end{table}", "")
