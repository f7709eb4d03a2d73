"""``replay``."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from simharness.api import replay as api
from simharness.api.replay import SHOWN_ERRORS
from simharness.campaigns.analysis.cells import shown
from simharness.commands.common import (
    ELEMENT_HEADER,
    STATE_HEADER,
    check_outputs,
    element_cells,
    pairs,
    print_json,
    state_cells,
    wrote,
)
from simharness.report.terminal import say, show
from simharness.report.text import Table, fixed, number

MOST_SIGHTINGS = 40


def _burn_cells(burn: dict[str, Any]) -> list[str]:
    return [fixed(burn["t_s"], 3), *(fixed(x, 4) for x in burn["dv_rtn_m_s"])]


_BURN_HEADER = ("t s", "R m/s", "T m/s", "N m/s")
_ANSWERS: dict[str, tuple[Sequence[str], Callable[[Any], list[str]]]] = {
    "track": (ELEMENT_HEADER, element_cells),
    "arc": (ELEMENT_HEADER, element_cells),
    "burn": (_BURN_HEADER, _burn_cells),
}
_TITLES = {
    "track": "Orbits", "burn": "Burns", "arc": "Orbits of whole arcs",
    "arc_burn": "True burns against those found", "prediction": "Predictions",
}  # fmt: skip


def _estimates(title: str, item: str, outcomes: list[dict[str, Any]]) -> Table:
    header, cells = _ANSWERS.get(item, ((), lambda _: []))
    same, rows = {True: "identical", False: "DIFFERS", None: "not run"}, []
    for x in outcomes:
        first, *others = [cells(one) for one in x["candidates"]] or [["-"] * len(header)]
        errors = ["-" if x[name] is None else number(x[name], 9) for name in SHOWN_ERRORS[item]]
        rows.append([x["solver"], str(x[item]), x["status"], *first, *errors, same[x["exact"]]])
        rows += [["", "", "candidate", *other, "", "", ""] for other in others]
    return Table(title, ["solver", item, "status", *header, *SHOWN_ERRORS[item], "to stored"], rows)


def _show(data: dict[str, Any]) -> None:
    cell = "".join(f", {name} = {shown(value)}" for name, value in data["cell"].items())
    say(f"Trial {data['trial']}{cell}. Times are from {data['epoch']}.\n")
    truth, seen = data["truth"], data["observations"]
    rows = [[str(k), *state_cells(x), *element_cells(x)] for k, x in enumerate(truth["tracks"])]
    show(Table("Truth", ["track", *STATE_HEADER, *ELEMENT_HEADER], rows))
    if truth["burns"]:
        rows = [[str(k), *_burn_cells(x)] for k, x in enumerate(truth["burns"])]
        show(Table("True burns", ["burn", *_BURN_HEADER], rows))
    if seen:
        rows = [
            ["-" if x is None else f"{x:.10g}" for x in row.values()]
            for row in seen[:MOST_SIGHTINGS]
        ]
        note = f"--out writes all {len(seen)}." if len(seen) > len(rows) else ""
        show(Table("Observations", list(seen[0]), rows, note))
    for item, title in _TITLES.items():
        if data[f"{item}s"]:
            show(_estimates(title, item, data[f"{item}s"]))
    if found := [
        [arc["solver"], *_burn_cells(burn)]
        for arc in data["arcs"]
        for orbit in arc["candidates"]
        for burn in orbit["burns"]
        if burn["t_s"] is not None
    ]:
        show(Table("Burns that the arc solvers found", ["solver", *_BURN_HEADER], found))


def replay(
    path: Path, trial: int | None, worst: bool, failed: bool, select: list[str], *,
    metric: str | None, out: str | None, allow_plugins: bool, as_json: bool,
) -> None:  # fmt: skip
    check_outputs(None, out, ("csv", "tdm"))
    found = api.replay(
        path,
        trial,
        worst=worst,
        failed=failed,
        metric=metric,
        select=pairs(select, "--select"),
        allow_plugins=allow_plugins,
    )
    (print_json if as_json else _show)(found.to_dict())
    if out:
        wrote(found.write(out))
    if not found.exact:
        sys.exit(1)
