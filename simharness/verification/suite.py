"""``checks``: the conformance suite of one solver."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import chdir
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

from simharness.campaigns.diagnosis.cases import case_text, write_case
from simharness.campaigns.spec.faults import located
from simharness.campaigns.spec.solver_list import check_domain
from simharness.campaigns.storage.folder import default_folder
from simharness.errors import InputError, quoted, silenced, warn
from simharness.solvers.registry import Solver, find_solver
from simharness.verification import arcs, burns, orbits
from simharness.verification.subject import Failure, Subject, Unchecked, reference_of

#: A thorough suite has this many times the cases.
THOROUGH = 20.0
USUAL_FOLDER = Path("results", "verify")
_OF_KIND = {"orbit": orbits, "burn": burns, "arc": arcs}


class Outcome(NamedTuple):
    passed: bool
    detail: str
    where: str | None = None  # the region of a failure, in words
    case: str | None = None  # the path of a campaign that shows it
    case_text: str = ""


@dataclass(frozen=True)
class Check:
    """Call it. It returns what it measured, or raises ``AssertionError`` with the cause."""

    solver: str
    name: str
    _subject: Subject = field(repr=False)
    _test: Callable[[Subject], str] = field(repr=False)
    _folder: Path = field(repr=False)

    def _outcome(self) -> Outcome:
        path = self._folder / f"{default_folder(str(self)).name}.yaml"
        absolute = path.absolute()
        try:
            with located(self.solver, {}), chdir("."), silenced():
                return Outcome(True, self._test(self._subject))
        except Unchecked:
            return Outcome(True, "not checked, as its cases are outside the solver's domain")
        except Failure as failure:
            detail = str(failure).rstrip()
            if failure.case is None:
                return Outcome(False, detail)
            text = case_text(
                failure.case, [f"{self.solver} fails the check {self.name} on this case."]
            )
            try:
                write_case(absolute, text)
            except InputError as error:
                warn(str(error))
                return Outcome(False, detail, failure.where, None, text)
            return Outcome(False, detail, failure.where, str(path), text)

    def __call__(self) -> str:
        __tracebackhide__ = True
        found = self._outcome()
        if not found.passed:
            written = [f"The case is in {found.case}:"] if found.case else []
            raise AssertionError("\n".join([found.detail, *written, found.case_text]).rstrip())
        return found.detail

    def __str__(self) -> str:
        return f"{self.solver}-{self.name}"


def domain(subject: Subject) -> str:
    """A domain that leaves nothing to check must not pass."""
    widest = {
        "orbit": orbits.any_orbit,
        "burn": lambda x: burns.any_burn(x, burns.USUAL_GAP),
        "arc": lambda x: arcs.any_arc(x, burn=True),
    }
    limits = ", ".join(
        f"{name} from {low:g} to {high:g}" for name, (low, high) in subject.solver.domain.items()
    )
    try:
        outside = subject.cases(widest[subject.solver.kind](subject), 200).outside  # type: ignore[operator]
    except Unchecked:
        raise Failure(
            f"no case that was drawn has {limits}, so nothing is checked; widen it"
        ) from None
    return f"only {limits} is checked, which leaves out {100 * outside:.2g} % of all that was drawn"


def suite_of(
    solver: str | Solver, options: dict[str, Any], seed: Any, effort: float, out: str | Path | None
) -> list[Check]:
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"the seed is {quoted(seed)}; give a whole number, 0 or more")
    found = find_solver(solver)
    found.check_options(options)
    check_domain(found)
    subject = Subject(found, reference_of(solver, found), options, int(seed), effort)
    with located(found.name, {}), chdir("."):
        named = [("domain", domain)] if found.domain else []
        named += _OF_KIND[found.kind].named_checks(subject)
    folder = Path(out or USUAL_FOLDER)
    return [
        Check(found.name, name, replace(subject, check=name), test, folder) for name, test in named
    ]


def checks(solver: str | Solver, **options: Any) -> list[Check]:
    """The checks that fit what a solver declares. They are seeded, and independent of each other.

    solver: a decorated function, a name, or "my_file.py:function".
    options: the solver's own. Unless it has options of these names, three are the suite's:
        ``seed`` gives other cases, ``thorough`` gives twenty times as many, and ``out`` is the
        folder for failing cases, by default results/verify.
    """
    own = find_solver(solver).options
    seed, thorough, out = (
        None if x in own else options.pop(x, None) for x in ("seed", "thorough", "out")
    )
    return suite_of(solver, options, seed or 0, THOROUGH if thorough else 1.0, out)
