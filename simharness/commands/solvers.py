"""``solvers`` and ``verify``."""

from __future__ import annotations

import math
import re
import sys
from typing import Any

from simharness.commands.common import pairs, print_json
from simharness.errors import InputError, warn
from simharness.report.terminal import say, show
from simharness.report.text import Table, counted
from simharness.solvers.registry import find_solver, solver_names

TRACEBACK = "Traceback (most recent call last)"
UNCHECKED = "light time, forces other than two-body, lost sightings, and large noise"


def list_solvers(as_json: bool) -> None:
    found = {}
    for name in solver_names():
        try:
            found[name] = find_solver(name)
        except InputError as error:
            warn(str(error))
    if as_json:
        declared = ("kind", "needs", "sightings", "sites", "order", "covariance", "summary")
        listed = [
            {"name": name, **{key: getattr(x, key) for key in declared}, "options": list(x.options)}
            | {
                "domain": {
                    key: [end if math.isfinite(end) else None for end in ends]
                    for key, ends in x.domain.items()
                }
            }
            for name, x in found.items()
        ]
        return print_json({"solvers": listed})
    rows = [[name, x.kind, ", ".join(x.needs) or "any", x.summary] for name, x in found.items()]
    show(Table("Solvers", ["name", "kind", "needs", "method"], rows))


def verify(
    names: list[str],
    options: list[str],
    as_json: bool,
    *,
    seed: int,
    thorough: bool,
    out: str | None,
) -> None:
    from simharness.verification.suite import THOROUGH, suite_of

    given, effort = pairs(options, "--option"), THOROUGH if thorough else 1.0
    checks = [
        x for name in names or solver_names() for x in suite_of(name, given, seed, effort, out)
    ]
    outcomes, shown = [], set()
    for check in checks:
        passed, detail, where, case, _ = check._outcome()
        if TRACEBACK in detail:
            (head, _, _), last = detail.partition(TRACEBACK), detail.splitlines()[-1].strip()
            if (fault := (check.solver, last.partition(":")[0])) in shown:
                detail = f"{head.rstrip()} it raised {last}, as above"
            shown.add(fault)
        named: dict[str, Any] = {"solver": check.solver, "check": check.name}
        outcomes.append(named | {"passed": passed, "detail": detail, "where": where, "case": case})
        if not as_json:
            lines = [detail] if passed else re.split(r"(?<=\.) (?=[A-Z\d])|\n", detail)
            first, *rest = [*lines, f"The case is in {case}"] if case else lines
            say(f"{'pass' if passed else 'FAIL'}  {check.solver:<16}  {check.name:<26}  {first}")
            for line in rest:
                say(f"      {line}")
    failed = sum(not x["passed"] for x in outcomes)
    if as_json:
        print_json({"passed": not failed, "checks": outcomes})
    else:
        say(f"\n{len(outcomes) - failed} of {counted(len(outcomes), 'check')} passed.")
        say(f"Not checked: {UNCHECKED}.")
    if failed:
        sys.exit(1)
