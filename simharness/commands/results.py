"""``plot``, ``export`` and ``compare``, which read a run and run no solver."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

from simharness.api.state import strict
from simharness.campaigns.results import open_run
from simharness.campaigns.storage.folder import Folder
from simharness.commands.common import check_outputs, pairs, print_json, wrote
from simharness.errors import InputError, quoted, suggestion
from simharness.report.terminal import say, show
from simharness.report.text import Table, counted, number

MOST_SHOWN = 30


def plot(
    path: Path, metrics: list[str], kind: str, out: str | None, select: list[str], **axes: Any
) -> None:
    from simharness.report.campaign import figures
    from simharness.report.campaign.page import write_report
    from simharness.report.campaign.view import PlotChoice
    from simharness.report.canvas import FORMATS

    if (kind := kind.lower().lstrip(".")) not in FORMATS:
        raise InputError(f"--format cannot be {quoted(kind)}; {suggestion(kind, FORMATS)}")
    results, choice = open_run(path), PlotChoice(select=pairs(select, "--select"), **axes)
    summary = results.summary
    names = metrics or list(dict.fromkeys(name for name, _ in figures.usual(summary)))
    for metric in names:
        figures.check(summary, metric, choice)
    if out is not None and Path(out).suffix.lower()[1:] in FORMATS:
        if len(metrics) > 1:
            raise InputError(f"{out} can hold one figure; give one --metric, or a folder")
        figures.draw(Path(out), summary, names[0], choice)
        return wrote([out])
    with Folder.locked(results.path if out is None else Path(out)) as folder:
        if not metrics and kind == "png" and choice.statistic == "median":
            return wrote(write_report(results, folder, choice))
        for metric in names:
            file = folder.claim(figures.file_name(metric, choice.statistic, kind))
            figures.draw(file, summary, metric, choice)
            wrote([file])


def export(path: Path, out: str) -> None:
    check_outputs(None, out, ("csv",))
    open_run(path).write_csv(out)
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
