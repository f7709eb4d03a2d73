"""A summary boiled down to short tables. "Typical" is the median over cells and tracks."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterator

import numpy as np
import xarray as xr

from simharness.arrays import Array
from simharness.campaigns.analysis.findings import (
    families,
    is_of_geometry,
    spacing_dim,
    statistic,
    sweep_dims,
)
from simharness.campaigns.analysis.tallies import NEES_DOF
from simharness.campaigns.analysis.verdicts import place
from simharness.campaigns.variables import BIASED_BOUND, BOUNDED, ERRORS, PREFIX, SOLVER_DIM
from simharness.report.text import Table, duration, number, percent

BUDGETS = {"position_budget_km": "position error (km)", "dv_budget_m_s": "Δv error (m/s)"}
#: For orbits and for burns: the error that matters most, and the next.
HEADLINE = {
    "track": ("position_error_km", "velocity_error_m_s"),
    "burn": ("dv_error_m_s", "burn_time_error_s"),
}
MOST_ROWS = 40
_COVERAGE = "in own 50 % and 95 % regions"


def items(summary: xr.Dataset) -> list[str]:
    """Those of the run's families that have bounds."""
    return [x for x in families(summary) if x in HEADLINE and not is_of_geometry(summary)]


def answering(summary: xr.Dataset) -> list[str]:
    """One family for each kind of solver in the run."""
    return [item for item in families(summary) if item in (*HEADLINE, "arc")]


def solvers(summary: xr.Dataset, item: str) -> Iterator[tuple[str, xr.Dataset]]:
    dim = SOLVER_DIM[item]
    yield from ((str(name), summary.isel({dim: k})) for k, name in enumerate(summary[dim].values))


def typical(values: xr.DataArray | Array) -> float:
    """The median of the values that exist. Infinite ones, which are failures, count."""
    known = np.sort(np.asarray(values, dtype=float).ravel())
    known = known[~np.isnan(known)]
    return float(known[[(len(known) - 1) // 2, len(known) // 2]].mean()) if len(known) else np.nan


def outcomes(own: xr.Dataset, item: str) -> dict[str, int]:
    counts = own[f"{PREFIX[item]}outcomes"]
    totals = counts.values.reshape(-1, counts.shape[-1]).sum(axis=0).astype(int)
    return dict(zip(counts["outcome"].values, totals.tolist(), strict=True))


def success(own: xr.Dataset, item: str) -> float:
    counts = outcomes(own, item)
    tried = sum(counts.values()) - counts["pending"] - counts["not_visible"]
    return (counts["ok"] + counts["ambiguous"]) / tried if tried else np.nan


def efficiency(own: xr.Dataset, item: str) -> float:
    """Typical, over the cells where the bound holds."""
    return typical(
        own[f"{BOUNDED[HEADLINE[item][0]][0]}_efficiency"].where(
            own[f"{PREFIX[item]}bound_nonlinear"] == 0
        )
    )


def _titled(metric: str) -> str:
    return f"{ERRORS[metric].long_name.removesuffix(' error')} {ERRORS[metric].units}"


def overview(summary: xr.Dataset, item: str) -> Table:
    first, second = HEADLINE[item]
    cost, rows = json.loads(summary.attrs["cost_us"]), []
    single = statistic(summary, first)[0].size == 1
    for name, own in solvers(summary, item):
        medians = statistic(own, first).values.ravel()
        ends = (
            [statistic(own, f"{first}_{end}").item() for end in ("low", "high")]
            if single
            else [
                f(medians[np.isfinite(medians)], initial=np.nan)
                for f in (np.fmin.reduce, np.fmax.reduce)
            ]
        )
        rows.append(
            [
                name,
                percent(success(own, item)),
                number(typical(medians)),
                " to ".join(map(number, ends)),
                number(typical(statistic(own, second))),
                number(efficiency(own, item), 2),
                number(cost.get(name, np.nan), 2),
            ]
        )
    header = [
        "solver",
        "success",
        _titled(first),
        "95 % interval" if single else "best to worst",
        _titled(second),
        "efficiency",
        "µs",
    ]
    what = "orbits" if item == "track" else "burns"
    return Table(f"Median errors of {what}" + ", in the typical cell" * (not single), header, rows)


def _outcomes(summary: xr.Dataset) -> Table:
    counts = {
        name: outcomes(own, item)
        for item in answering(summary)
        for name, own in solvers(summary, item)
    }
    seen = [
        status for status in summary["outcome"].values if any(x[status] for x in counts.values())
    ]
    return Table(
        "Outcomes, over all cells",
        ["solver", *seen],
        [[name, *(f"{x[key]:,}" for key in seen)] for name, x in counts.items()],
    )


def pooled(own: xr.Dataset, rate: str, item: str) -> float:
    """A rate over the answered trials of all cells together."""
    counts = own[f"{PREFIX[item]}outcomes"].sel(outcome=["ok", "ambiguous", "implausible"])
    weights = counts.sum("outcome").values * np.isfinite(own[rate].values)
    return float(np.nansum(own[rate].values * weights) / weights.sum()) if weights.any() else np.nan


def coverages(own: xr.Dataset, item: str) -> str:
    names = (f"{PREFIX[item]}coverage{level}" for level in ("_50", ""))
    shares = [percent(pooled(own, name, item)) if name in own else "-" for name in names]
    return "-" if set(shares) == {"-"} else " and ".join(shares)


def _bounds(summary: xr.Dataset) -> Table:
    rows = []
    for name, (_, bound) in BOUNDED.items():
        if bound in summary:
            holds = summary[f"{PREFIX[ERRORS[name].item]}bound_nonlinear"] == 0
            both = (summary.get(x, summary[bound] * np.nan) for x in (bound, BIASED_BOUND[name]))
            rows.append([_titled(name), *(number(typical(x.where(holds))) for x in both)])
    header = ["error", "white noise alone", "with the stated biases"]
    return Table("Bounds on the RMS error, in the typical cell", header, rows)


def _arcs(summary: xr.Dataset) -> Iterator[Table]:
    if "arc" not in families(summary):
        return
    cost, rows, burns = json.loads(summary.attrs["cost_us"]), [], []
    for name, own in solvers(summary, "arc"):
        error = typical(statistic(own, "arc_position_error_km"))
        orbits = [percent(success(own, "arc")), number(error), coverages(own, "arc")]
        counts = [percent(own["right_count_rate"].mean()), number(own["false_burns"].mean(), 2)]
        rows.append([name, *orbits, *counts, number(1e-6 * cost.get(name, np.nan), 2)])
        if "recall" in own and own["recall"].max() > 0:
            found = (
                statistic(own, x).where(own["recall"] > 0.5)
                for x in ("arc_dv_error_m_s", "arc_burn_time_error_s")
            )
            burns.append(
                [
                    name,
                    percent(own["recall"].mean()),
                    *(number(typical(x)) for x in found),
                    coverages(own, "arc_burn"),
                ]
            )
    header = ["solver", "success", "position km", _COVERAGE, "right count", "false burns", "s"]
    yield Table("Whole arcs, with no hints", header, rows)
    if burns:
        note = "The errors are medians, in the typical cell of those in which most burns are found."
        yield Table(
            "Their true burns", ["solver", "found", "Δv m/s", "time s", _COVERAGE], burns, note
        )


def _predictions(summary: xr.Dataset) -> Iterator[Table]:
    if "prediction" not in families(summary):
        return
    rows = [
        [
            name,
            duration(t_s),
            *(
                number(typical(statistic(then, x)))
                for x in ("prediction_error_km", "prediction_error_arcsec")
            ),
            percent(typical(then["in_field_rate"])),
        ]
        for name, own in solvers(summary, "prediction")
        for t_s in own["horizon_s"].values
        for then in [own.sel(horizon_s=t_s)]
    ]
    header = ["solver", "after", "km", "arcsec", "in the field"]
    yield Table("Median errors of predictions, in the typical cell", header, rows[:MOST_ROWS])


def _honesty(summary: xr.Dataset) -> Table:
    rows = []
    for item in items(summary):
        stem, prefix, metric = BOUNDED[HEADLINE[item][0]][0], PREFIX[item], HEADLINE[item][0]
        unit = metric.removeprefix(f"{stem}_error")
        for name, own in solvers(summary, item):
            nees, low, high = (
                own[f"{prefix}nees{end}"].values for end in ("", "_band_low", "_band_high")
            )
            given, inside = (~np.isnan(nees)).sum(), ((low <= nees) & (nees <= high)).sum()
            rows.append(
                [
                    name,
                    *(
                        f"{number(typical(own[f'{stem}_{kind}{unit}']))} {ERRORS[metric].units}"
                        for kind in ("bias", "scatter")
                    ),
                    f"{number(typical(nees))} for {NEES_DOF[item]}" if given else "-",
                    f"{inside} of {given}" if given else "-",
                    coverages(own, item),
                    percent(float(own["unchosen_rate"].mean())) if item == "track" else "-",
                ]
            )
    note = (
        "Bias and scatter are over answered trials. An honest covariance has a mean NEES near "
        "its degrees of freedom, inside the band in 95 % of cells. Unchosen: "
        "the true orbit was a candidate, but another was given."
    )
    return Table(
        "Bias and honesty, in the typical cell",
        ["solver", "bias", "scatter", "NEES", "cells in band", _COVERAGE, "unchosen"],
        rows,
        note,
    )


def slopes(own: xr.Dataset, item: str) -> dict[str, float]:
    values = own.get(f"{BOUNDED[HEADLINE[item][0]][0]}_slope")
    return (
        {}
        if values is None
        else {str(axis): typical(values.sel(axis=axis)) for axis in values["axis"].values}
    )


def _slopes(summary: xr.Dataset) -> Table:
    rows = [
        [name, *(number(x, 2) for x in slopes(own, item).values())]
        for item in items(summary)
        for name, own in solvers(summary, item)
    ]
    rows = [row for row in rows if set(row[1:]) - {"-"}]
    note = (
        "A slope of -2 means that doubling the setting cuts the position or Δv error to a quarter."
    )
    return Table(
        "Log-log slope of the median error, in the typical cell",
        ["solver", *sweep_dims(summary)],
        rows,
        note,
    )


def budget(summary: xr.Dataset, name: str) -> tuple[Table, Array]:
    """Sources by solvers, costliest first."""
    values = summary[name]
    costs = np.array([[typical(cells) for cells in source] for source in values.values])
    order = np.argsort([-np.nan_to_num(typical(row)) for row in costs], kind="stable")
    rows = [[str(values["source"].values[k]), *map(number, costs[k])] for k in order]
    title = f"Error budget: each source alone in the typical cell, median {BUDGETS[name]}"
    return Table(title, ["source", *map(str, values[values.dims[1]].values)], rows), costs[order]


def _best_spacing(summary: xr.Dataset) -> Table | None:
    if (best := summary.get(f"best_{spacing_dim(summary)}")) is None:
        return None
    cells = best[0]
    rows = [
        [place(cells, k) or "all", *map(number, best.values.reshape(len(best), -1)[:, k])]
        for k in range(min(cells.size, MOST_ROWS))
    ]
    note = f"The first {MOST_ROWS} of {cells.size:,} rows; summary.nc has them all."
    title = f"Best {spacing_dim(summary)}: the {best.attrs['long_name']}"
    return Table(
        title,
        ["where", *map(str, best[best.dims[0]].values)],
        rows,
        note if cells.size > MOST_ROWS else "",
    )


def detection(summary: xr.Dataset) -> list[Table]:
    names = {"detection_rate": "burns detected", "false_alarm_rate": "false alarms"}
    rows = [
        [
            words,
            *(
                percent(f(summary[name].values.ravel()))
                for f in (typical, np.fmin.reduce, np.fmax.reduce)
            ),
        ]
        for name, words in names.items()
        if name in summary
    ]
    return (
        [Table("The chi-square test for a burn", ["", "typical cell", "least", "most"], rows)]
        if rows
        else []
    )


def overviews(summary: xr.Dataset) -> list[Table]:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        classical = (overview(summary, item) for item in items(summary))
        return [*classical, *_arcs(summary), *_predictions(summary), *detection(summary)]


def all_tables(summary: xr.Dataset) -> list[Table]:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        found = [*overviews(summary), _outcomes(summary)]
        more = [
            _honesty(summary),
            _bounds(summary),
            _slopes(summary),
            *(budget(summary, name)[0] for name in BUDGETS if name in summary),
            _best_spacing(summary),
        ]
    return found + [table for table in more if table and table.rows]
