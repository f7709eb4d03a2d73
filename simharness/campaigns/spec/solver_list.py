"""The solvers of a campaign, and whether its observations give them what they need."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import Dynamics
from simharness.campaigns.spec.faults import at_key
from simharness.campaigns.spec.settings import Campaign, SolverSettings
from simharness.campaigns.variables import AUDIT_INPUTS, DRAWN, INPUTS
from simharness.errors import InputError, quoted, suggestion
from simharness.fitting.parameters import FitModel
from simharness.sim.settings import MEASURED_BY
from simharness.solvers.maneuver.criteria import BurnCriteria
from simharness.solvers.maneuver.gap import narrowed
from simharness.solvers.registry import Solver, find_solver, solver_names, split_reference
from simharness.truth.fields import Fault, extremes, is_number

#: A burn solver that names this as its orbit solver starts from the true orbits.
TRUTH = "truth"


@dataclass(frozen=True)
class SolverEntry:
    label: str
    solver: Solver
    #: Its place in the campaign's list, or None if it is there only to feed a burn solver.
    place: int | None
    #: For a burn solver, the label of the orbit solver that feeds it.
    initialiser: str | None = None

    @property
    def key(self) -> str:
        return "solvers" if self.place is None else f"solvers.{self.place}"

    def options(self, settings: Campaign) -> dict[str, Any]:
        given = {} if self.place is None else dict(settings.solvers[self.place].model_extra or {})
        if self.ignores_ranges:
            given.pop("ranges", None)
        if self.solver.timeout_s:
            del given["timeout_s"]
        return given

    @cached_property
    def ignores_ranges(self) -> bool:
        """Whether the key ``ranges`` means nothing to it."""
        takes_any = any(x.kind == x.VAR_KEYWORD for x in self.solver.options.values())
        return not (self.solver.takes_ranges or "ranges" in self.solver.options or takes_any)


class SolverList(NamedTuple):
    """A campaign's solvers, by kind."""

    orbit: list[SolverEntry]
    burn: list[SolverEntry]
    arc: list[SolverEntry]

    @property
    def predictors(self) -> list[SolverEntry]:
        return self.orbit + self.arc

    @property
    def entries(self) -> list[SolverEntry]:
        return [entry for kind in self for entry in kind]


def _with_timeout(solver: Solver, given: SolverSettings, key: str) -> Solver:
    if (
        timeout_s := (given.model_extra or {}).get("timeout_s")
    ) is None or "timeout_s" in solver.options:
        return solver
    if not (is_number(timeout_s) and 0 < timeout_s < 1e9):
        raise Fault(key, f"{quoted(timeout_s)} cannot go here; give seconds, like 5")
    return replace(solver, timeout_s=float(timeout_s))


def solver_list_of(
    settings: Campaign, sources: Mapping[str, str], loaded: Mapping[str, Solver]
) -> SolverList:
    """``sources`` has the text of each plug-in file, and ``loaded`` solvers that are at hand."""
    listed: list[SolverEntry] = []
    for k, given in enumerate(settings.solvers):
        file = (split_reference(given.name) or ("",))[0]
        with at_key(f"solvers.{k}"):
            solver = loaded.get(given.name) or find_solver(given.name, sources.get(file))
        solver = _with_timeout(solver, given, f"solvers.{k}.timeout_s")
        label = given.label or (solver.name if file else given.name)
        if label in (entry.label for entry in listed):
            raise Fault(
                f"solvers.{k}", f"{quoted(label)} is listed twice; give one a label of its own"
            )
        if given.orbits and solver.kind != "burn":
            raise Fault(f"solvers.{k}.orbits", "only a burn solver starts from orbits; remove it")
        listed.append(SolverEntry(label, solver, k, given.orbits))
    orbits, burns = [x for x in listed if x.solver.kind == "orbit"], []
    first = orbits[0].label if orbits else None
    for entry in (x for x in listed if x.solver.kind == "burn"):
        initialiser = (
            entry.initialiser
            or first
            or ("gauss" if entry.solver.name == "intersection" else "auto")
        )
        if initialiser not in (TRUTH, *(x.label for x in orbits)):
            if initialiser not in solver_names() or find_solver(initialiser).kind != "orbit":
                raise Fault(
                    f"{entry.key}.orbits",
                    f"{quoted(initialiser)} is no orbit solver; name one that is listed",
                )
            orbits.append(SolverEntry(initialiser, find_solver(initialiser), None))
        burns.append(SolverEntry(entry.label, entry.solver, entry.place, initialiser))
    if settings.detection and not orbits:
        orbits.append(SolverEntry("auto", find_solver("auto"), None))
    return SolverList(orbits, burns, [x for x in listed if x.solver.kind == "arc"])


def _check_options(entry: SolverEntry, settings: Campaign) -> None:
    options = entry.options(settings)
    with at_key(entry.key):
        entry.solver.check_options(options)
    with at_key(f"{entry.key}.ranges"):
        entry.solver.needs_with(options)
    for name, value in options.items() if entry.solver.built_in else ():
        if name == "ranges":
            continue
        usual = entry.solver.options[name].default
        if name == "dynamics":
            with at_key(f"{entry.key}.dynamics"):
                Dynamics.of(value or "two-body", Epoch.parse(settings.epoch))
        elif name == "estimate":
            with at_key(f"{entry.key}.estimate"):
                FitModel.of("two-body", value, None)
        elif isinstance(usual, bool) and not isinstance(value, bool):
            raise Fault(
                f"{entry.key}.{name}", f"{quoted(value)} cannot go here; give true or false"
            )
        elif is_number(usual) and not (
            isinstance(value, int | type(usual)) and 0 <= value < 1e15 and (value or name != "mu")
        ):
            raise Fault(
                f"{entry.key}.{name}",
                f"{quoted(value)} cannot go here; give a positive number like {usual}",
            )
    if entry.solver.built_in and entry.solver.kind == "burn":
        with at_key(entry.key):
            BurnCriteria(
                **{x.name: options[x.name] for x in fields(BurnCriteria) if x.name in options}
            )
            narrowed(np.zeros((1, 2)), options.get("window_s"))


def check_burns(settings: Campaign, key: str) -> None:
    """A burn can be estimated only with a track on each side."""
    plan = settings.observations
    if not settings.maneuvers:
        raise Fault(key, "a burn solver needs a burn; add maneuvers")
    if plan.tracks < 2:
        raise Fault(
            key, "a burn needs a track before it and one after; add observations.tracks_at_s"
        )


def check_gaps(settings: Campaign) -> None:
    plan = settings.observations
    if plan.gaps_periods or any(x.in_gap is not None for x in settings.maneuvers):
        return
    burns = [np.mean(extremes(x.at_s)) for x in settings.maneuvers]
    if plan.tracks_at_s and not any(
        min(extremes(plan.tracks_at_s[0])) < t < max(extremes(plan.tracks_at_s[-1])) for t in burns
    ):
        raise Fault(
            "maneuvers",
            "no burn has a track before it and one after; change at_s or observations.tracks_at_s",
        )


def check_domain(solver: Solver) -> None:
    known = [*INPUTS, *AUDIT_INPUTS]
    for name in (x for x in solver.domain if x not in known and not x.startswith(DRAWN)):
        raise InputError(
            f"the domain of {solver.name} names {quoted(name)}, which is no input; "
            + suggestion(name, known)
        )


def check_needs(entry: SolverEntry, settings: Campaign) -> None:
    solver, plan, name = entry.solver, settings.observations, entry.solver.name
    _check_options(entry, settings)
    with at_key(entry.key):
        check_domain(solver)
    if lacking := [
        need for need in solver.needs_with(entry.options(settings)) if not plan.measures(need)
    ]:
        keys = " and ".join(
            f"observations.{MEASURED_BY.get(need, 'angles: azel')}" for need in lacking
        )
        keys += (
            ", or give it ranges: refined" if solver.takes_ranges and lacking == ["range"] else ""
        )
        raise Fault(
            entry.key, f"{name} needs {' and '.join(lacking).replace('_', ' ')}; add {keys}"
        )
    if plan.instants < solver.sightings:
        raise Fault(
            entry.key,
            f"{name} needs {solver.sightings} sightings a track; raise observations.count",
        )
    if solver.sites == 1 and settings.site_count > 1:
        raise Fault(entry.key, f"{name} works from one site only; give site, not sites")
    if settings.site_count < (solver.sites or 1):
        raise Fault(entry.key, f"{name} needs {solver.sites} sites; list them under sites")
    each = sum(plan.measures(kind) * (1 + ("angle" in kind)) for kind in ("angles", *MEASURED_BY))
    each = 1 + plan.measures("range_rate") if solver.needs == ("range",) else each
    if (
        solver.built_in
        and solver.kind == "orbit"
        and each * plan.instants * settings.site_count < 6
    ):
        raise Fault(
            entry.key,
            f"{name} gets under six numbers a track, too few for an orbit; "
            "raise observations.count",
        )
    if solver.kind == "burn":
        check_burns(settings, entry.key)
