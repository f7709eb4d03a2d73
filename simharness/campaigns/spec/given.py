"""What each solver of a campaign is given, so that only like is compared with like."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from simharness.campaigns.spec.settings import Campaign
from simharness.campaigns.spec.solver_list import SolverEntry, SolverList
from simharness.measurements.observations import MEASUREMENTS

_PLURALS = {
    "angles": "angles",
    "range": "ranges",
    "range_rate": "range rates",
    "angle_rates": "angle rates",
}


def measured(settings: Campaign) -> frozenset[str]:
    return frozenset(filter(settings.observations.measures, MEASUREMENTS))


def range_source(entry: SolverEntry, settings: Campaign) -> str | None:
    """Where its positions come from, if it works from positions."""
    if not entry.solver.takes_ranges:
        return None
    usual = "measured" if "range" in measured(settings) else "series"
    return entry.options(settings).get("ranges") or usual


def used(entry: SolverEntry, solvers: SolverList, settings: Campaign) -> frozenset[str]:
    """The kinds of measurement that its answers come from. A plug-in is taken at its word."""
    solver, everything = entry.solver, measured(settings)
    if solver.kind == "burn" and not (solver.built_in and "dynamics" in solver.options):
        feeder = next((x for x in solvers.orbit if x.label == entry.initialiser), None)
        return everything if feeder is None else used(feeder, solvers, settings)
    fits_everything = solver.built_in and solver.covariance
    if fits_everything or solver.kind == "arc" or not solver.needs:
        return everything
    if source := range_source(entry, settings):
        return frozenset({"angles", "range"} if source == "measured" else {"angles"})
    if solver.built_in and solver.needs == ("range",):
        return everything & {"range", "range_rate"}
    return frozenset(solver.needs)


def _knows_forces(entry: SolverEntry, settings: Campaign) -> bool:
    """Whether it is told the true force model, which real data never does."""
    truth, named = settings.dynamics.model, entry.options(settings).get("dynamics")
    if settings.orbit.ephemeris:
        return False
    if named:
        return (named.get("model") if isinstance(named, dict) else named) == truth
    is_told = entry.solver.built_in or settings.audit
    return entry.solver.kind == "arc" and is_told and truth != "sgp4"


def _either(values: Iterable[str]) -> str:
    return " or ".join(dict.fromkeys(values))


def _listed(kinds: frozenset[str]) -> str:
    *first, last = (words for name, words in _PLURALS.items() if name in kinds)
    return f"{', '.join(first)} and {last}" if first else last


def given_to(solvers: SolverList, kinds: list[Campaign]) -> dict[str, dict[str, Any]]:
    """By label, as plain values that a run stores. ``kinds`` are the settings of its cells.

    Solvers of one kind have the same ``group`` if they use the same data in every cell.
    """
    out = {}
    for entries in solvers:
        patterns: list[list[frozenset[str]]] = []
        for entry in entries:
            pattern = [used(entry, solvers, x) for x in kinds]
            patterns += [] if pattern in patterns else [pattern]
            sources = (range_source(entry, x) for x in kinds)
            out[entry.label] = {
                "name": entry.solver.name,
                "is_plugin": not entry.solver.built_in,
                "data": _either(map(_listed, pattern)),
                "measurements": sorted(frozenset.union(*pattern)),
                "group": patterns.index(pattern),
                "uses_everything": pattern == [measured(x) for x in kinds],
                "ranges": list(dict.fromkeys(filter(None, sources))),
                "orbits": entry.initialiser,
                "true_forces": any(_knows_forces(entry, x) for x in kinds),
            }
    return out
