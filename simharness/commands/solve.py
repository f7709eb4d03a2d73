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
    show_steps,
    state_cells,
    when,
    wrote,
)
from simharness.errors import CHECK_SITE, NoResultError
from simharness.report.terminal import show
from simharness.report.text import Table, number


def _show(solution: Solution) -> None:
    states, orbits, ranges = [], [], []
    for track in solution.tracks:
        data = track.to_dict()
        if track.steps:
            show_steps(f"The steps for track {track.track}", data["steps"])
        figures = [track.rms_arcsec, track.position_sigma_km, track.velocity_sigma_m_s]
        figures.append(track.radius_95_km)
        states.append([track.track, when(track.epoch), *state_cells(data)])
        orbits.append([track.track, data["status"], *element_cells(data), *map(number, figures)])
        if track.element_ranges and track.regimes:
            ends = [
                f"{number(low)} to {number(high)}" for low, high in track.element_ranges.values()
            ]
            likely = sorted(track.regimes.items(), key=lambda item: -item[1])
            chances = ", ".join(f"{name} {chance:.0%}" for name, chance in likely if chance >= 0.01)
            ranges.append([track.track, *ends, chances])
        if data["status"] != "ok" and not track.short:
            orbits += [
                ["", "candidate", *element_cells(x), *[""] * len(figures)]
                for x in data["candidates"][1:]
            ]
    show(
        Table(
            "States in GCRF, at each track's middle sighting",
            ["track", "epoch", *STATE_HEADER],
            states,
        )
    )
    header = ["track", "status", *ELEMENT_HEADER, "rms arcsec", "sigma km", "sigma m/s"]
    show(Table(f"Orbits by {solution.solver}", [*header, "95 % within km"], orbits))
    if ranges:
        header = ["track", "a km", "e", "i deg", "kind of orbit"]
        show(Table("What the sightings leave open, at 95 %", header, ranges))


def solve(
    file: str,
    solver: str,
    options: list[str],
    out: str | None,
    plot: str | None,
    as_json: bool,
    three_d: bool,
    **settings: Any,
) -> None:
    check_outputs(file, out, ("csv", "opm"), plot)
    solution = api.solve(file, solver, options=pairs(options, "--option"), **settings)
    print_json(solution.to_dict()) if as_json else _show(solution)
    if not any(track.state for track in solution.tracks):
        fix = CHECK_SITE + ("" if solution.solver == "auto" else ", or try --solver auto")
        raise NoResultError(f"{solution.observations.source}: no track could be solved; {fix}")
    if out:
        wrote(solution.write(out))
    if plot:
        solution.plot(plot, three_d=three_d)
        wrote([plot])
