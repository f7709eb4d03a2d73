"""``solvers`` and ``verify``."""

from __future__ import annotations

import sys

from simharness.commands.common import pairs, print_json
from simharness.errors import InputError, warn
from simharness.report.terminal import say, show
from simharness.report.text import Table, counted
from simharness.solvers.registry import find_solver, solver_names

TRACEBACK = "Traceback (most recent call last)"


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
            for name, x in found.items()
        ]
        return print_json({"solvers": listed})
    rows = [[name, x.kind, ", ".join(x.needs) or "any", x.summary] for name, x in found.items()]
    show(Table("Solvers", ["name", "kind", "needs", "method"], rows))


def verify(names: list[str], options: list[str], as_json: bool) -> None:
    from simharness.verification.suite import checks

    given, outcomes, shown = pairs(options, "--option"), [], set()
    for check in [check for name in names or solver_names() for check in checks(name, **given)]:
        try:
            passed, detail = True, check()
        except AssertionError as error:
            passed, detail = False, str(error).rstrip()
        if TRACEBACK in detail:
            fault = check.solver, detail.splitlines()[-1].partition(":")[0]
            if fault in shown:
                detail = f"it raised {detail.splitlines()[-1].strip()}, as above"
            shown.add(fault)
        outcomes.append(
            {"solver": check.solver, "check": check.name, "passed": passed, "detail": detail}
        )
        if not as_json:
            say(f"{'pass' if passed else 'FAIL'}  {check.solver:<16}  {check.name:<26}  {detail}")
    failed = sum(not x["passed"] for x in outcomes)
    if as_json:
        print_json({"passed": not failed, "checks": outcomes})
    else:
        say(f"\n{len(outcomes) - failed} of {counted(len(outcomes), 'check')} passed.")
    if failed:
        sys.exit(1)
