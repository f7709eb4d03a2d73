"""``plot``, ``export`` and ``compare``, which read a run and run no solver."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simharness.api.results import open_results
from simharness.campaigns.diagnosis.sample import usual_error
from simharness.campaigns.storage.folder import Folder
from simharness.campaigns.variables import ERRORS
from simharness.commands.common import check_outputs, pairs, print_json, wrote
from simharness.errors import InputError, quoted, suggestion, warn
from simharness.formats.saving import output_kind
from simharness.report.terminal import say, show
from simharness.report.text import Table, counted, number

if TYPE_CHECKING:
    from simharness.api.compare import Comparison

MOST_SHOWN = 30


def plot(
    path: Path, metrics: list[str], kind: str, out: str | None, select: list[str], **asked: Any
) -> None:
    from simharness.report.campaign import figures
    from simharness.report.campaign.binned import is_of_inputs
    from simharness.report.campaign.page import write_report
    from simharness.report.campaign.view import PlotChoice
    from simharness.report.canvas import FORMATS, styled

    if (kind := kind.lower().lstrip(".")) not in FORMATS:
        raise InputError(f"--format cannot be {quoted(kind)}; {suggestion(kind, FORMATS)}")
    results, asked = open_results(path), asked | {"select": pairs(select, "--select")}
    look = {name: asked.pop(name) for name in ("size", "title")}
    choice, summary = PlotChoice(**asked), results._current
    usual = [name for name, _ in figures.usual(summary) if not choice.status or name in ERRORS]
    if of_inputs := is_of_inputs(results, choice):
        usual = [usual_error(summary, choice.select)]
    for metric in (names := metrics or list(dict.fromkeys(usual))):
        figures.check(summary, metric, choice)
    if out is not None and Path(out).suffix.lower()[1:] in FORMATS:
        if len(metrics) > 1:
            raise InputError(f"{out} can hold one figure; give one --metric, or a folder")
        results.plot(out, metric=names[0], **asked, **look)
        return wrote([out])
    with Folder.locked(results.path if out is None else Path(out)) as folder:
        if (
            not (metrics or of_inputs)
            and kind == "png"
            and (choice.statistic, choice.status) == ("median", None)
        ):
            with styled(**look):
                return wrote(write_report(results, folder, choice))
        for metric in names:
            stem = "-".join([metric, *filter(None, [choice.x, choice.y])]) if of_inputs else metric
            name = figures.file_name(metric, choice, kind).replace(
                metric, stem.replace("/", "-"), 1
            )
            file = folder.claim(name)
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


def _show_changes(found: Comparison) -> None:
    rows = [
        [
            "worse" if x.worse else "better",
            *(x.solver, x.metric, x.cell or "all cells"),
            *(number(x.before), number(x.after), f"{x.chance:.0e}"),
        ]
        for x in found.changes[:MOST_SHOWN]
    ]
    if rows:
        note = f"Errors are medians. {_more(len(found.changes))}".strip()
        header = ["change", "solver", "metric", "cell", "before", "after", "p"]
        show(Table("Significant changes", header, rows, note))
    rows = [
        [
            x.solver,
            x.cell or "-",
            str(x.trial),
            x.metric,
            number(x.before),
            number(x.after),
            x.status,
        ]
        for x in found.trials[:MOST_SHOWN]
    ]
    if rows:
        note = f"replay --trial opens one. {_more(len(found.trials))}".strip()
        header = ["solver", "cell", "trial", "metric", "before", "after", "status"]
        show(Table("Trials that went from right to wrong", header, rows, note))
    worse = sum(bool(change.worse) for change in found.changes)
    said = (
        f"{counted(worse, 'regression')} and {counted(len(found.changes) - worse, 'improvement')}"
    )
    if not found.changes:
        said = "The bulk is unchanged" if found.trials else "No significant change"
    how = "paired, as the seeds match" if found.paired else "unpaired, as the seeds differ"
    say(f"{said} in {counted(found.tests, 'test')} ({how}).")
    if found.trials:
        say(f"{counted(len(found.trials), 'trial')} went from right to wrong.")


def _more(count: int) -> str:
    return f"--json lists {count - MOST_SHOWN:,} more." if count > MOST_SHOWN else ""


def compare(before: Path, after: Path, as_json: bool) -> None:
    from simharness.api.compare import compare

    found = compare(before, after)
    if as_json:
        print_json(found.to_dict())
    else:
        _show_changes(found)
    if not found.passed:
        sys.exit(1)
