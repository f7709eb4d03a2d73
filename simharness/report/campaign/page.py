"""``report.html``: one file that needs no network and runs no script."""

from __future__ import annotations

import base64
import json
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import jinja2

from simharness.campaigns.results import StoredRun
from simharness.campaigns.storage.folder import CAMPAIGN, REPORT, Folder
from simharness.formats.saving import replacing
from simharness.formats.yaml_file import dump_yaml
from simharness.report.campaign import figures
from simharness.report.campaign.answers import answers
from simharness.report.campaign.given import given_table
from simharness.report.campaign.plans import plan_ranges
from simharness.report.campaign.reliability import reliability_tables, roc_tables
from simharness.report.campaign.sentences import findings
from simharness.report.campaign.series import describe
from simharness.report.campaign.tables import all_tables
from simharness.report.campaign.view import PlotChoice


def write_report(
    results: StoredRun, folder: Folder, choice: PlotChoice | None = None
) -> list[Path]:
    """Draw the usual figures, and then the page that holds them. Returns their paths."""
    summary, drawn, plain = results._current, {}, []
    for metric, which in figures.usual(summary):
        if sentence := figures.in_words(summary, metric):
            plain.append(sentence)
        if sentence or figures.is_plain(summary, metric):
            continue
        own = replace(choice or PlotChoice(), statistic=which)
        path = folder.claim(figures.file_name(metric, own, "png"))
        _, cells = figures.draw(path, summary, metric, own)
        drawn[path] = describe(metric, which), cells
    template = (
        files("simharness.report.campaign").joinpath("page.html.j2").read_text(encoding="utf-8")
    )
    page = jinja2.Template(
        template, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    ).render(
        name=summary.attrs["name"],
        answers=(said := answers(summary)),
        ranges=plan_ranges(summary),
        given=given_table(summary),
        findings=[x for x in (*findings(summary), *plain) if x not in said],
        figures=[
            (*shown, base64.b64encode(path.read_bytes()).decode()) for path, shown in drawn.items()
        ],
        tables=[*roc_tables(summary), *reliability_tables(summary), *all_tables(summary)],
        verdicts=results.verdicts,
        campaign=dump_yaml(results.campaign),
        campaign_file=folder.claim(CAMPAIGN).name,
        versions=json.loads(summary.attrs["versions"]),
    )
    with replacing(path := folder.claim(REPORT)) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
    return [*drawn, path]
