"""``solve``."""

from __future__ import annotations

from typing import Any

from simharness.api import solve as api
from simharness.api.solution import Solution
from simharness.commands.common import (
    ELEMENT_HEADER,
    STATE_HEADER,
    check_outputs,
    element_cells,
    pairs,
    print_json,
    state_cells,
    when,
    wrote,
)
from simharness.errors import NoResultError
from simharness.report.terminal import show
from simharness.report.text import Table, number


def _show(solution: Solution) -> None:
    states, orbits = [], []
    for track in solution.tracks:
        data = track.to_dict()
        figures = (track.rms_arcsec, track.position_sigma_km, track.velocity_sigma_m_s)
        states.append([track.track, when(track.epoch), *state_cells(data)])
        orbits.append([track.track, data["status"], *element_cells(data), *map(number, figures)])
        if data["status"] != "ok":
            orbits += [
                ["", "candidate", *element_cells(x), "", "", ""] for x in data["candidates"][1:]
            ]
    show(
        Table(
            "States in GCRF, at each track's middle sighting",
            ["track", "epoch", *STATE_HEADER],
            states,
        )
    )
    header = ["track", "status", *ELEMENT_HEADER, "rms arcsec", "sigma km", "sigma m/s"]
    show(Table(f"Orbits by {solution.solver}", header, orbits))


def solve(
    file: str,
    solver: str,
    options: list[str],
    out: str | None,
    plot: str | None,
    as_json: bool,
    **settings: Any,
) -> None:
    check_outputs(file, out, ("csv", "opm"), plot)
    solution = api.solve(file, solver, options=pairs(options, "--option"), **settings)
    print_json(solution.to_dict()) if as_json else _show(solution)
    if not any(track.state for track in solution.tracks):
        fix = "check the site and the times" if solution.solver == "auto" else "try --solver auto"
        raise NoResultError(f"{solution.observations.source}: no track could be solved; {fix}")
    if out:
        wrote(solution.write(out))
    if plot:
        solution.plot(plot)
        wrote([plot])
