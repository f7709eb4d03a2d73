"""``transfer`` and ``propagate``."""

from __future__ import annotations

from typing import Any

from simharness.astro.constants import MU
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
from simharness.report.terminal import show
from simharness.report.text import Table, fixed


def transfer(first: str, second: str, mu: float | None, as_json: bool) -> None:
    from simharness.api.transfer import transfer

    found = transfer(first, second, mu=MU if mu is None else mu)
    if as_json:
        return print_json(found.to_dict())
    burns, states = [], []
    for k, x in enumerate(found.points, 1):
        speeds = (fixed(value, 1 if x.dv_m_s > 100 else 3) for value in (x.dv_m_s, *x.dv_rtn_m_s))
        burns.append([str(k), fixed(x.radius_km, 3), *speeds, fixed(x.miss_km, 3)])
        for side, v in (("from", x.v_from_km_s), ("to", x.v_to_km_s)):
            states.append([str(k), side, *state_cells({"r_km": x.r_km, "v_km_s": v})])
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


def propagate(
    dynamics: str | None,
    options: list[str],
    out: str | None,
    plot: str | None,
    as_json: bool,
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
        ephemeris.plot(plot)
    wrote(filter(None, [out, plot]))
