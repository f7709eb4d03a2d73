"""``report.html``: one file that needs no network and runs no script."""

from __future__ import annotations

import base64
import itertools
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import jinja2
import xarray as xr

from simharness.campaigns.analysis.cells import families
from simharness.campaigns.diagnosis.findings import Findings, findings_of
from simharness.campaigns.diagnosis.sample import input_names
from simharness.campaigns.results import StoredRun
from simharness.campaigns.storage.folder import CAMPAIGN, REPORT, Folder
from simharness.campaigns.variables import ERRORS, MAIN_ERRORS, SOLVER_DIM
from simharness.errors import NoResultError, silenced
from simharness.formats.saving import replacing
from simharness.formats.yaml_file import dump_yaml
from simharness.jit import without_collecting
from simharness.processes import process_pool
from simharness.report.campaign import figures
from simharness.report.campaign.answers import answers
from simharness.report.campaign.diagnosis import draw_diagnosis
from simharness.report.campaign.given import given_table
from simharness.report.campaign.maps import Hover
from simharness.report.campaign.plans import plan_ranges
from simharness.report.campaign.reliability import reliability_tables, roc_tables
from simharness.report.campaign.sentences import findings
from simharness.report.campaign.series import describe
from simharness.report.campaign.tables import all_tables
from simharness.report.campaign.view import PlotChoice
from simharness.truth.fields import draws_in

#: The page diagnoses at most this many solvers, and only with this many trials.
MOST_DIAGNOSED, FEWEST_TRIALS = 4, 50
#: A helper process starts in the time of so many figures, and is worth starting for so many.
HEAD_START, FEWEST_FOR_HELPER = 3, 3

_Wanted = tuple[Path, str, PlotChoice]


def _encoded(path: Path) -> str:
    return base64.b64encode(path.read_bytes()).decode()


def _diagnoses(results: StoredRun) -> Iterator[Findings]:
    """Of a campaign with draws. A requirement's maximum says what a failure is."""
    campaign, summary = results.campaign, results._current
    has_draws = any(draws_in(campaign)) or "population" in campaign["orbit"]
    if (
        not has_draws
        or campaign["trials"] < FEWEST_TRIALS
        or results.damaged
        or not input_names(results)
    ):
        return
    for item in (x for x in families(summary) if x in ("track", "burn", "arc")):
        usual = next(x for x in MAIN_ERRORS if ERRORS[x].item == item)
        for label in summary[SOLVER_DIM[item]].values.tolist():
            limits = [
                x
                for x in campaign["expect"]
                if x["metric"] in ERRORS
                and ERRORS[x["metric"]].item == item
                and x.get("solver", label) == label
                and x["statistic"] == "max"
                and "max" in x
                and not x["cells"]
            ]
            metric, above = (limits[0]["metric"], limits[0]["max"]) if limits else (usual, None)
            with suppress(NoResultError), silenced():
                found = findings_of(results, metric, above, {SOLVER_DIM[item]: label})
                yield from [found] if found.sample.inputs else []


def _cells_of(summary: xr.Dataset, wanted: Sequence[_Wanted]) -> list[list[Hover]]:
    with without_collecting():
        return [figures.draw(path, summary, metric, choice)[1] for path, metric, choice in wanted]


def _drawn(summary: xr.Dataset, wanted: Sequence[_Wanted], workers: int) -> list[list[Hover]]:
    """Each figure's cells. This process starts at once, and so draws more than a helper does."""
    spare = len(wanted) - HEAD_START
    if (helpers := min(workers, spare // FEWEST_FOR_HELPER) - 1) < 1:
        return _cells_of(summary, wanted)
    cuts = [HEAD_START + spare * (k + 1) // (helpers + 1) for k in range(helpers + 1)]
    with process_pool(helpers) as pool:
        later = [pool.submit(_cells_of, summary, wanted[a:b]) for a, b in itertools.pairwise(cuts)]
        return sum((x.result() for x in later), _cells_of(summary, wanted[: cuts[0]]))


def write_report(
    results: StoredRun, folder: Folder, choice: PlotChoice | None = None, workers: int = 1
) -> list[Path]:
    """Draw the usual figures, and then the page that holds them. Returns their paths."""
    summary, wanted, plain = results._current, [], []
    for metric, which in figures.usual(summary):
        if sentence := figures.in_words(summary, metric):
            plain.append(sentence)
        if sentence or figures.is_plain(summary, metric):
            continue
        own = replace(choice or PlotChoice(), statistic=which)
        wanted.append((folder.claim(figures.file_name(metric, own, "png")), metric, own))
    drawn = {
        path: (describe(metric, own.statistic), cells)
        for (path, metric, own), cells in zip(wanted, _drawn(summary, wanted, workers), strict=True)
    }
    diagnoses = []
    for k, found in enumerate(itertools.islice(_diagnoses(results), MOST_DIAGNOSED)):
        draw_diagnosis(path := folder.claim(f"diagnosis-{k}.png"), summary.attrs["name"], found)
        diagnoses.append((found.sample.solver, found.sentences, path))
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
        figures=[(*shown, _encoded(path)) for path, shown in drawn.items()],
        diagnoses=[(*words, _encoded(path)) for *words, path in diagnoses],
        tables=[*roc_tables(summary), *reliability_tables(summary), *all_tables(summary)],
        verdicts=results.verdicts,
        campaign=dump_yaml(results.campaign),
        campaign_file=folder.claim(CAMPAIGN).name,
        versions=json.loads(summary.attrs["versions"]),
    )
    with replacing(path := folder.claim(REPORT)) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
    return [*drawn, *(figure for *_, figure in diagnoses), path]
