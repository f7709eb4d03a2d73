"""``replay``."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simharness.api.simulation import Simulation
from simharness.api.state import State, state_dict, strict
from simharness.arrays import BURN_TIME, DV, Array
from simharness.astro.earth.sites import angles
from simharness.campaigns.analysis.cells import shown
from simharness.campaigns.execution import replay as work
from simharness.campaigns.results import open_run
from simharness.campaigns.variables import STATUS_OF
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
from simharness.errors import InputError, warn
from simharness.report.terminal import say, show
from simharness.report.text import Table, fixed, number
from simharness.solvers.estimate import burn_vectors, chosen_first
from simharness.status import Status

MOST_SIGHTINGS = 40
_ERRORS = {
    "track": ("position_error_km", "velocity_error_m_s"),
    "burn": ("dv_error_m_s", "burn_time_error_s"),
    "arc": ("arc_position_error_km", "false_burns"),
    "arc_burn": ("arc_dv_error_m_s", "arc_burn_time_error_s"),
    "prediction": ("prediction_error_km", "prediction_error_arcsec"),
}


def _state(vector: Array) -> dict[str, Any]:
    return state_dict(State.of(vector) if np.isfinite(vector).all() else None)


def _burn(vector: Array) -> dict[str, Any]:
    return {"t_s": vector[BURN_TIME], "dv_rtn_m_s": 1000 * vector[DV]}


def _outcome(outcome: work.Outcome) -> dict[str, Any]:
    found, scores = outcome.estimate, outcome.scores or outcome.stored
    candidates = []
    if found is not None and outcome.item == "arc":
        candidates = [{"t_s": found.t_s} | _state(found.state)]
        candidates[0]["burns"] = [_burn(burn_vectors(burn)) for burn in found.burns]
    elif found is not None:
        chosen = found.state if outcome.item == "track" else burn_vectors(found)
        describe = _state if outcome.item == "track" else _burn
        candidates = [describe(x) for x in chosen_first(chosen, found.candidates)]
    return {
        "solver": outcome.solver,
        outcome.item: outcome.number,
        "status": str(Status(int(scores[STATUS_OF[outcome.item]]))),
        **{name: np.float32(scores[name]) for name in _ERRORS[outcome.item]},
        "stored": {name: outcome.stored[name] for name in _ERRORS[outcome.item]},
        "exact": outcome.exact,
        "candidates": candidates,
    }


def _as_dict(found: work.Replay) -> dict[str, Any]:
    sim, obs = found.attempt.sim, found.attempt.obs.select(0)
    ra, dec = np.degrees(angles(obs.direction))
    columns = {"track": obs.track, "t_s": obs.t_s, "ra_deg": ra, "dec_deg": dec}
    columns |= {
        x: getattr(obs, x) for x in ("range_km", "range_rate_km_s") if getattr(obs, x) is not None
    }
    middles = zip(obs.t_s[sim.scene.middles], sim.states[0, 0, sim.scene.middles], strict=True)
    return strict(
        {
            "trial": found.trial,
            "cell": found.cell,
            "epoch": sim.scene.epoch.iso(),
            "truth": {
                "tracks": [{"t_s": t_s} | _state(state) for t_s, state in middles],
                "burns": [_burn(burn) for burn in found.attempt.burns[0]],
            },
            "observations": [
                {name: x[k] for name, x in columns.items()} for k in np.flatnonzero(obs.made())
            ],
            **{
                f"{item}s": [_outcome(x) for x in found.outcomes if x.item == item]
                for item in _ERRORS
            },
        }
    )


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
        errors = ["-" if x[name] is None else number(x[name], 9) for name in _ERRORS[item]]
        rows.append([x["solver"], str(x[item]), x["status"], *first, *errors, same[x["exact"]]])
        rows += [["", "", "candidate", *other, "", "", ""] for other in others]
    return Table(title, ["solver", item, "status", *header, *_ERRORS[item], "to stored"], rows)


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
    if (trial is not None) + worst + failed != 1:
        raise InputError("choose the trial with one of --trial NUMBER, --worst and --failed")
    check_outputs(None, out, ("csv", "tdm"))
    found = work.replay(
        open_run(path),
        trial,
        pairs(select, "--select"),
        metric=metric,
        failed=failed,
        allow_plugins=allow_plugins,
    )
    (print_json if as_json else _show)(_as_dict(found))
    if out:
        wrote(Simulation(found.attempt.sim, found.attempt.settings).write(out))
    if any(x.exact is False for x in found.outcomes):
        warn("the replayed errors differ from the stored ones")
        sys.exit(1)
