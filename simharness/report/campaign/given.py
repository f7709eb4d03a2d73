"""What each solver was given, in words."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr

from simharness.campaigns.analysis.cells import campaign_of, families
from simharness.campaigns.analysis.groups import given_of, groups_of
from simharness.campaigns.variables import SOLVER_DIM
from simharness.report.text import Table, joined, number

_SOURCES = {"series": "the unrefined Gauss series", "refined": "refined Gauss"}
_SHORT_SOURCES = {"series": "ranges by Gauss series", "refined": "ranges by refined Gauss"}
_KINDS = {"track": "one track", "burn": "the tracks about a burn, and its gap", "arc": "all tracks"}


def data_of(summary: xr.Dataset, label: str) -> str:
    """Short enough for the title of a panel."""
    given = given_of(summary, label)
    parts = [given["data"], *(_SHORT_SOURCES[x] for x in given["ranges"] if x in _SHORT_SOURCES)]
    parts += [f"orbits of {given['orbits']}"] if given["orbits"] else []
    parts += ["true forces"] if given["true_forces"] else []
    return ", ".join(parts)


def among(summary: xr.Dataset, item: str, places: list[int]) -> str:
    """The words that limit a sentence to one group, if there are several."""
    if len(groups_of(summary, item)) == 1:
        return ""
    label = summary[SOLVER_DIM[item]].values[places[0]]
    return f" of those given {given_of(summary, label)['data']}"


def burn_size(summary: xr.Dataset) -> str:
    """Like "a burn of 54 m/s", over the cells and burns that are left in a summary."""
    sizes = summary["true_dv_m_s"].values if "true_dv_m_s" in summary else np.zeros(0)
    if not (sizes := sizes[np.isfinite(sizes)]).size:
        return ""
    ends = " to ".join(dict.fromkeys(number(x) for x in (sizes.min(), sizes.max())))
    listed = campaign_of(summary)["maneuvers"]
    if any(isinstance(part, dict) for x in listed for part in x["dv_rtn_m_s"]):
        return f"drawn burns with a median size of {ends} m/s"
    return f"{'burns' if ' to ' in ends else 'a burn'} of {ends} m/s"


def _labels(summary: xr.Dataset) -> Iterator[tuple[str, str]]:
    for item in (item for item in families(summary) if item in _KINDS):
        yield from ((item, str(label)) for label in summary[SOLVER_DIM[item]].values)


def given_table(summary: xr.Dataset) -> Table:
    rows = [[label, _KINDS[item], data_of(summary, label)] for item, label in _labels(summary)]
    note = "Winners, efficiencies and bounds are taken among solvers that used the same data."
    if any(given_of(summary, label)["is_plugin"] for _, label in _labels(summary)):
        note += " A plug-in is handed all that was measured, and taken to use what it declares."
    return Table("What each solver was given", ["solver", "sightings", "data"], rows, note)


def advantages(summary: xr.Dataset) -> Iterator[str]:
    """Each way in which a solver's problem differs from what its name suggests."""
    given = {label: given_of(summary, label) for _, label in _labels(summary)}
    if names := [label for label, x in given.items() if "series" in x["ranges"]]:
        one = len(names) == 1
        yield (
            f"{joined(names)} {'is' if one else 'are'} handed the ranges of {_SOURCES['series']}, "
            f"so {'its' if one else 'their'} position error is the series' error and not "
            f"{'its' if one else 'their'} own. Set ranges: refined to be rid of the series."
        )
    if names := [label for label, x in given.items() if x["ranges"] == ["refined"]]:
        one = len(names) == 1
        yield (
            f"{joined(names)} {'takes' if one else 'take'} positions from {_SOURCES['refined']}, "
            f"and {'finds' if one else 'find'} only the velocity."
        )
    for item in (x for x in ("track", "burn") if x in families(summary)):
        labels, groups = summary[SOLVER_DIM[item]].values, groups_of(summary, item).values()
        if len(groups) > 1:
            parts = (f"{given[labels[x[0]]]['data']} for {joined(labels[x])}" for x in groups)
            yield f"Solvers with different data are not ranked together: {'; '.join(parts)}."
    if names := [label for label, x in given.items() if x["true_forces"]]:
        yield (
            f"{joined(names)} {'is' if len(names) == 1 else 'are'} given the force model that made "
            "the truth, which is an easier problem than real data sets."
        )
