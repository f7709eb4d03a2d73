"""``plot``, ``export`` and ``compare``, which read a run and run no solver."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

from simharness.api.results import open_results
from simharness.api.state import strict
from simharness.campaigns.results import open_run
from simharness.campaigns.storage.folder import Folder
from simharness.campaigns.variables import ERRORS
from simharness.commands.common import check_outputs, pairs, print_json, wrote
from simharness.errors import InputError, quoted, suggestion, warn
from simharness.formats.saving import output_kind
from simharness.report.terminal import say, show
from simharness.report.text import Table, counted, number

MOST_SHOWN = 30


def plot(
    path: Path, metrics: list[str], kind: str, out: str | None, select: list[str], **asked: Any
) -> None:
    from simharness.report.campaign import figures
    from simharness.report.campaign.page import write_report
    from simharness.report.campaign.view import PlotChoice
    from simharness.report.canvas import FORMATS, styled

    if (kind := kind.lower().lstrip(".")) not in FORMATS:
        raise InputError(f"--format cannot be {quoted(kind)}; {suggestion(kind, FORMATS)}")
    results, asked = open_results(path), asked | {"select": pairs(select, "--select")}
    look = {name: asked.pop(name) for name in ("size", "title")}
    choice, summary = PlotChoice(**asked), results._current
    usual = [name for name, _ in figures.usual(summary) if not choice.status or name in ERRORS]
    for metric in (names := metrics or list(dict.fromkeys(usual))):
        figures.check(summary, metric, choice)
    if out is not None and Path(out).suffix.lower()[1:] in FORMATS:
        if len(metrics) > 1:
            raise InputError(f"{out} can hold one figure; give one --metric, or a folder")
        results.plot(out, metric=names[0], **asked, **look)
        return wrote([out])
    with Folder.locked(results.path if out is None else Path(out)) as folder:
        if not metrics and kind == "png" and (choice.statistic, choice.status) == ("median", None):
            with styled(**look):
                return wrote(write_report(results, folder, choice))
        for metric in names:
            file = folder.claim(figures.file_name(metric, choice, kind))
            results.plot(file, metric=metric, **asked, **look)
            wrote([file])


def export(path: Path, out: str, select: list[str], **asked: Any) -> None:
    check_outputs(None, out, ("csv", "tex", "md"))
    if output_kind(out, "csv", "tex", "md") != "csv":
        open_results(path).write_table(out, select=pairs(select, "--select"), **asked)
    else:
        if select or asked["metric"] or asked["status"] or asked["statistic"] != "median":
            warn("a .csv holds the whole summary; the other flags choose only for .tex and .md")
        open_results(path).write_csv(out)
    wrote([out])


def compare(before: Path, after: Path, as_json: bool) -> None:
    from simharness.campaigns.analysis.comparison import compare

    found = compare(open_run(before), open_run(after))
    worse = sum(bool(change.worse) for change in found.changes)
    if as_json:
        changes = [change._asdict() for change in found.changes]
        print_json(strict(found._asdict() | {"changes": changes, "regressions": worse}))
    else:
        rows = [
            [
                "worse" if x.worse else "better",
                x.solver,
                x.metric,
                x.cell or "all cells",
                number(x.before),
                number(x.after),
                f"{x.chance:.0e}",
            ]
            for x in found.changes[:MOST_SHOWN]
        ]
        if rows:
            more = len(found.changes) - len(rows)
            note = "Errors are medians. " + (f"--json lists {more:,} more." if more else "")
            show(
                Table(
                    "Significant changes",
                    ["change", "solver", "metric", "cell", "before", "after", "p"],
                    rows,
                    note.strip(),
                )
            )
        how = "paired, as the seeds match" if found.paired else "unpaired, as the seeds differ"
        said = (
            f"{counted(worse, 'regression')} and "
            f"{counted(len(found.changes) - worse, 'improvement')}"
        )
        say(
            f"{said if rows else 'No significant change'} in "
            f"{counted(found.tests, 'test')} ({how})."
        )
    if worse:
        sys.exit(1)
