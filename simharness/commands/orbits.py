"""``elements``, ``transfer`` and ``propagate``."""

from __future__ import annotations

from typing import Any

from simharness.arrays import POSITION
from simharness.astro.constants import MU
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
from simharness.report.terminal import show
from simharness.report.text import Table, fixed


def elements(state: str | None, given: str | None, mu: float | None, as_json: bool) -> None:
    from simharness.api.elements import elements

    data = elements(state, elements=given, mu=MU if mu is None else mu).to_dict()
    if as_json:
        return print_json(data)
    show(Table("The state", STATE_HEADER, [state_cells(data)]))
    show(Table("Its elements", ELEMENT_HEADER, [element_cells(data)]))
    titles = {
        "period_s": "period s", "perigee_km": "perigee radius km", "apogee_km": "apogee radius km",
        "energy_km2_s2": "energy km²/s²", "angular_momentum_km2_s": "angular momentum km²/s",
    }  # fmt: skip
    cells = ["-" if data[name] is None else fixed(data[name], 4) for name in titles]
    show(Table("Its orbit", list(titles.values()), [cells]))


def transfer(
    first: str,
    second: str,
    mu: float | None,
    explain: bool,
    plot: str | None,
    three_d: bool,
    as_json: bool,
) -> None:
    from simharness.api.transfer import transfer

    check_outputs(None, None, (), plot)
    found = transfer(first, second, mu=MU if mu is None else mu, explain=explain)
    if plot:
        found.plot(plot, three_d=three_d)
        wrote([plot])
    if as_json:
        return print_json(found.to_dict())
    if explain:
        show_steps("The steps of the intersection", found.to_dict()["steps"])
    burns, states = [], []
    for k, x in enumerate(found.points, 1):
        speeds = (fixed(value, 1 if x.dv_m_s > 100 else 3) for value in (x.dv_m_s, *x.dv_rtn_m_s))
        burns.append([str(k), fixed(x.radius_km, 3), *speeds, fixed(x.miss_km, 3)])
        for side, v in (("from", x.v_from_km_s), ("to", x.v_to_km_s)):
            cells = list(state_cells({"r_km": x.r_km, "v_km_s": v}))
            if side == "to" and not found.meet:
                cells[POSITION] = ["", "", ""]  # the point lies on the first orbit only
            states.append([str(k), side, *cells])
    title = (
        "Where the orbits meet" if found.meet else "Where the orbits are nearest; they do not meet"
    )
    show(
        Table(title, ["point", "radius km", "Δv m/s", "R m/s", "T m/s", "N m/s", "miss km"], burns)
    )
    show(
        Table(
            "The position there, and each orbit's velocity",
            ["point", "orbit", *STATE_HEADER],
            states,
        )
    )

    if pair := found.two_impulse:
        speeds = (fixed(x, 1 if x > 100 else 3) for x in (*pair["dv_m_s"], pair["total_dv_m_s"]))
        header = ["first m/s", "second m/s", "total m/s", "flight s", *ELEMENT_HEADER]
        row = [*speeds, fixed(pair["flight_time_s"], 1), *element_cells(pair["departure"])]
        show(Table("The cheapest two-impulse transfer, and its orbit at departure", header, [row]))


def propagate(
    dynamics: str | None,
    options: list[str],
    out: str | None,
    plot: str | None,
    as_json: bool,
    three_d: bool,
    **settings: Any,
) -> None:
    from simharness.api.propagate import propagate

    check_outputs(settings["file"], out, ("csv", "oem"), plot)
    ephemeris = propagate(dynamics={"model": dynamics} | pairs(options, "--option"), **settings)
    if out:
        ephemeris.write(out)
    data = ephemeris.to_dict()
    if as_json:
        print_json(data)
    else:
        ends = [(name, data[name]) for name in ("initial", "final")]
        rows = [[name, when(x["epoch"]), *state_cells(x)] for name, x in ends]
        show(Table(f"States in GCRF, by {ephemeris.dynamics}", ["", "epoch", *STATE_HEADER], rows))
        show(
            Table(
                "Elements", ["", *ELEMENT_HEADER], [[name, *element_cells(x)] for name, x in ends]
            )
        )
    if plot:
        ephemeris.plot(plot, three_d=three_d)
    wrote(filter(None, [out, plot]))
