"""``checks``: the conformance suite of one solver."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from simharness.solvers.registry import Solver, find_solver
from simharness.verification import arcs, burns, orbits
from simharness.verification.cases import Subject


@dataclass(frozen=True)
class Check:
    """Call it. It returns what it measured, or raises ``AssertionError`` with the cause."""

    solver: str
    name: str
    _subject: Subject = field(repr=False)
    _test: Callable[[Subject], str] = field(repr=False)

    def __call__(self) -> str:
        return self._test(self._subject)

    def __str__(self) -> str:
        return f"{self.solver}-{self.name}"


def checks(solver: str | Solver, **options: Any) -> list[Check]:
    """The checks that fit what a solver declares. They are seeded, and independent of each other.

    solver: a decorated function, a name, or "my_file.py:function".
    options: the solver's own.
    """
    subject = Subject(find_solver(solver), options)
    subject.solver.check_options(options)
    named = {"orbit": orbits, "burn": burns, "arc": arcs}[subject.solver.kind].named_checks(subject)
    return [Check(subject.solver.name, name, subject, test) for name, test in named]
