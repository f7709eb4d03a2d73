"""``diagnose`` and ``worst``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from simharness.api import diagnose as api
from simharness.api.results import open_results
from simharness.campaigns.analysis.cells import shown
from simharness.campaigns.storage.folder import Folder
from simharness.campaigns.variables import ERRORS
from simharness.commands.common import check_outputs, pairs, print_json, wrote
from simharness.errors import InputError, warn
from simharness.report.terminal import say, show
from simharness.report.text import Table, number


def _draw_beside(found: api.Diagnosis, folder: Path) -> None:
    """A run that cannot be written to can still be diagnosed."""
    try:
        with Folder.locked(folder) as own:
            found.plot(path := own.claim("diagnosis.png"))
        wrote([path])
    except InputError:
        warn(f"no figure was drawn, as {folder} cannot be written to now; name one with --plot")


def diagnose(path: Path, select: list[str], plot: str | None, as_json: bool, **asked: Any) -> None:
    from simharness.report.campaign.diagnosis import driver_tables

    check_outputs(None, None, (), plot)
    results = open_results(path)
    found = api.diagnose(results, select=pairs(select, "--select"), **asked)
    if plot:
        found.plot(plot)
        wrote([plot])
    else:
        _draw_beside(found, results.path)
    if as_json:
        return print_json(found.to_dict())
    say("\n".join(found.sentences) + "\n")
    for table in driver_tables(found._found):
        show(table)


def worst(campaign: str, select: list[str], as_json: bool, **asked: Any) -> None:
    found = api.worst(campaign, select=pairs(select, "--select"), **asked)
    if as_json:
        print_json(found.to_dict())
    else:
        error = ERRORS[found.metric]
        size = number(found.value, 4) + ("" if error.units == "1" else f" {error.units}")
        say(
            f"In {found.evaluations:,} trials, the largest {error.long_name} of {found.solver} is "
            f"{size}, and its status is {found.status}.\n"
        )
        show(
            Table(
                "Its inputs",
                ["input", "value"],
                [[name, shown(x)] for name, x in found.inputs.items()],
            )
        )
    wrote([found.case])
