"""``run``, ``simulate`` and ``schema``."""

from __future__ import annotations

import json
import shutil
import sys
from pathlib import Path
from typing import Any

from simharness.api import run as api
from simharness.campaigns.analysis.cells import families
from simharness.campaigns.spec.settings import Campaign
from simharness.campaigns.storage.folder import REPORT, Folder
from simharness.campaigns.variables import ANSWERS, PREFIX
from simharness.commands.common import check_outputs, wrote
from simharness.errors import NoResultError, warn
from simharness.processes import all_cores
from simharness.report.campaign import tables
from simharness.report.campaign.answers import answers
from simharness.report.campaign.plans import plan_ranges
from simharness.report.campaign.reliability import reliability_tables, roc_tables
from simharness.report.campaign.sentences import size_of
from simharness.report.terminal import say, show
from simharness.report.text import counted, duration, number


def run(campaign: str, out: str | None, *, plots: bool, **settings: Any) -> None:
    results = api.run(campaign, out, plots=plots, progress=True, **settings)
    summary = results.summary
    say(f"{summary.attrs['name']}: {size_of(summary)}\n")
    if sentences := answers(summary):
        say("\n".join(sentences) + "\n")
    shown = [*roc_tables(summary), *tables.overviews(summary), *reliability_tables(summary)]
    for table in filter(None, [plan_ranges(summary), *shown]):
        show(table)
    for verdict in results.verdicts:
        say(f"{'PASS' if verdict.passed else 'FAIL'}  {verdict.text}")
    if plots:
        say(
            f"The results and figures are in {results.path}. Open "
            f"{Folder(results.path).claim(REPORT)}"
        )
    else:
        say(f"The results are in {results.path}")
    counts = (summary[f"{PREFIX[item]}outcomes"] for item in families(summary))
    has_scores = "auc" in summary and summary["auc"].notnull().any()
    is_answered = any(x.sel(outcome=list(ANSWERS)).any() for x in counts)
    is_as_expected = bool(results.verdicts) and results.passed
    if not (is_answered or has_scores or is_as_expected):
        raise NoResultError("no solver answered any trial; replay one with --failed to see why")
    if not results.passed:
        sys.exit(1)


def dry_run(campaign: str, out: str | None, **settings: Any) -> None:
    workers = settings.pop("workers")
    found, workers = api.dry_run(campaign, out, **settings), max(workers or all_cores(), 1)
    size = found.disk_bytes
    unit, name = next(
        x
        for x in ((1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB"))
        if size >= x[0] or x[0] == 1e3
    )
    say(
        f"trials: {found.trials:,} in {counted(found.cells, 'cell')}, of which "
        f"{found.pending:,} are still to run"
    )
    say(f"disk:   about {number(size / unit, 2)} {name}")
    say(
        f"time:   about {duration(found.core_seconds / workers)} on {counted(workers, 'worker')} "
        f"({duration(found.core_seconds)} on one), plus start-up and figures"
    )
    place = Path(out or ".").absolute()
    free = shutil.disk_usage(next(x for x in (place, *place.parents) if x.exists())).free
    if size * found.pending / found.trials > free:
        warn(f"only {free / 1e9:,.1f} GB are free there")


def simulate(campaign: str, out: str, trial: int, trials: int | None, **draws: Any) -> None:
    from simharness.api.simulate import simulate

    if trials is None and (out.lower().endswith(".nc") or draws["quiet_twins"]):
        trials = 1
    check_outputs(campaign, out, ("csv", "tdm") if trials is None else ("nc", "csv"))
    made = simulate(campaign, trial=trial, trials=trials, **draws)
    wrote(made.write(out, progress=True) if trials else made.write(out))


def schema() -> None:
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    print(json.dumps(dialect | Campaign.model_json_schema(), indent=2))
