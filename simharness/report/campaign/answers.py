"""What a planner reads first: the answer to the campaign's question, and what undermines it."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from simharness.arrays import Array
from simharness.campaigns.analysis.findings import (
    campaign_of,
    families,
    is_of_geometry,
    spacing_dim,
    statistic,
    sweep_dims,
)
from simharness.campaigns.analysis.verdicts import place
from simharness.campaigns.variables import DETECTABLE, PREFIX
from simharness.report.campaign.plans import MANY, plan_answer, runs_of
from simharness.report.campaign.sentences import leading
from simharness.report.campaign.tables import outcomes, pooled, solvers, success, typical
from simharness.report.text import duration, number, percent

#: Coverage under this is a finding. So is a better one, over so many trials.
POOR_COVERAGE, TRIALS_FOR_COVERAGE = 0.85, 100
#: A burn is found, and a satellite kept in view, if it is in this share of trials.
RELIABLY = 0.9
MOST_CASES = 12
#: With at least this many trials, an efficiency as high as this needs a prior. Chance, and the
#: loss of the worst trials as failures, give up to about 2.
ENOUGH_TRIALS, BEYOND_CHANCE = 20, 3.0
#: A plug-in may have a prior too. Any other solver beats the bound only where that is not linear.
WITH_PRIORS = ("auto", "ranging", "joint")


def _cases(values: xr.DataArray, along: str, words: Callable[[Array, Array], str]) -> str:
    """What ``words`` says of the values along one rising axis, at each value of the others."""
    values = values.sortby(abs(values[along])).transpose(..., along)
    rest = values.isel({along: 0})
    rows = values.values.reshape(rest.size, -1)[:MOST_CASES]
    said = [words(np.abs(values[along].values), row) for row in rows]
    if len(set(said)) == 1 and len(rows) == rest.size:
        return said[0]
    listed = "; ".join(f"{text} at {place(rest, k)}" for k, text in enumerate(said))
    return listed + " (the figures have the other settings)" * (len(rows) < rest.size)


def _found_from(sizes: Array, recall: Array) -> str:
    missed = np.flatnonzero(~(recall >= RELIABLY))
    if not len(missed):
        return f"from the least size tried, {number(sizes[0])} m/s"
    if missed[-1] == len(sizes) - 1:
        return f"at no size up to {number(sizes[-1])} m/s"
    return f"from {number(sizes[missed[-1] + 1])} m/s"


def _kept_for(times: Array, in_field: Array) -> str:
    lost = np.flatnonzero(in_field < RELIABLY)
    if not len(lost):
        return f"for all of the {duration(times[-1])} tried"
    if not lost[0]:
        return f"for less than {duration(times[0])}"
    return f"for {duration(times[lost[0] - 1])} but not {duration(times[lost[0]])}"


def _detection(summary: xr.Dataset) -> Iterator[str]:
    sizes = [dim for dim in sweep_dims(summary) if "dv_rtn_m_s." in summary[dim].attrs["long_name"]]
    is_by_size = sizes and summary.sizes.get("burn") == 1 and summary[sizes[0]].dtype.kind in "if"
    if is_by_size and "detection_rate" in summary:
        found = _cases(summary["detection_rate"], sizes[0], _found_from)
        yield f"The chi-square test detects {percent(RELIABLY)} of burns {found}."
    if "recall" not in summary:
        return
    for name, own in solvers(summary, "arc_burn"):
        if _entry(summary, name).get("name") == "fit":  # it looks for none
            continue
        if is_by_size:
            yield (
                f"{name} finds {percent(RELIABLY)} of burns "
                f"{_cases(own['recall'], sizes[0], _found_from)}."
            )
        else:
            yield (
                f"{name} finds {percent(own['recall'].mean())} of the burns, and the right "
                "number of "
                f"them in {percent(own['right_count_rate'].mean())} of trials, with "
                f"{number(own['false_burns'].mean(), 2)} false burns a trial."
            )
    if sizes and np.isfinite(floor := summary[DETECTABLE].median(sizes[0])).any():
        ends = dict.fromkeys(number(x, 2) for x in (floor.min(), floor.max()))
        yield f"The partials alone put the smallest detectable burn at {' to '.join(ends)} m/s."


def _sound_sigmas(summary: xr.Dataset) -> Iterator[str]:
    """Of arc solvers with burns, where there are trials enough to say so."""
    if "arc_coverage" not in summary or "arc_orbit_coverage" not in summary:
        return
    for name, own in solvers(summary, "arc"):
        orbits = pooled(own, "arc_orbit_coverage", "arc")
        burns = pooled(own, "arc_coverage", "arc_burn")
        trials = own["arc_orbit_coverage"].size * summary.attrs["trials"]
        if trials >= TRIALS_FOR_COVERAGE and orbits >= POOR_COVERAGE and burns >= POOR_COVERAGE:
            yield (
                f"Over all cells, the 95 % regions of {name} hold the truth for {percent(orbits)} "
                f"of orbits and {percent(burns)} of burns."
            )


def _totals_and_links(summary: xr.Dataset) -> Iterator[str]:
    several = summary.sizes.get("burn", 0) > MOST_CASES or any(
        x.get("duration_s") for x in campaign_of(summary)["maneuvers"]
    )
    for name, own in solvers(summary, "arc") if "total_dv_error_m_s" in summary else ():
        if "link_recall" in own:
            yield (
                f"{name} links {percent(own['link_recall'].mean())} of the pairs of tracks that "
                f"belong together, and {percent(own['link_precision'].mean())} of its links "
                "are true."
            )
        if several:
            error = number(typical(statistic(own, "total_dv_error_m_s")), 2)
            yield f"{name} has the total Δv to {error} m/s, as a median in the typical cell."


def _best_for_burns(summary: xr.Dataset) -> Iterator[str]:
    if not (dim := spacing_dim(summary)) or "dv_error_m_s" not in summary:
        return
    for name, own in solvers(summary, "burn"):
        errors = [
            typical(statistic(own, "dv_error_m_s").sel({dim: x})) for x in summary[dim].values
        ]
        if np.isfinite(best := np.fmin.reduce(errors)):
            near = runs_of(summary[dim].values, np.less_equal(errors, 2 * best))
            yield (
                f"{name} is within twice its least Δv error, {number(best)} m/s, at {dim} = {near}."
            )


def _in_view(summary: xr.Dataset) -> Iterator[str]:
    for name, own in solvers(summary, "prediction") if "in_field_rate" in summary else ():
        width = campaign_of(summary)["predict"]["field_of_view_arcmin"]
        field = "the" if "field_of_view_arcmin" in summary.dims else f"a {width:g} arcmin"
        kept = _cases(own["in_field_rate"], "horizon_s", _kept_for)
        yield f"{name} keeps {percent(RELIABLY)} of satellites in {field} field {kept}."


def _entry(summary: xr.Dataset, label: str) -> dict[str, Any]:
    listed = campaign_of(summary)["solvers"]
    return next((x for x in listed if x.get("label", x["name"].rpartition(":")[2]) == label), {})


def _poor_coverage(own: xr.Dataset, item: str) -> str | None:
    """In how many trials its regions hold the truth, if that is too few."""
    share, high = (own[f"{PREFIX[item]}coverage{end}"] for end in ("", "_high"))
    poor = ((share < POOR_COVERAGE) & (high < POOR_COVERAGE + 0.05)).values
    overall = pooled(own, f"{PREFIX[item]}coverage", item)
    if overall < POOR_COVERAGE and typical(high) < 0.95:
        return f"{percent(overall)} of trials"
    if not poor.any():
        return None
    worst = np.nanargmin(np.where(poor, share.values, np.nan))
    return f"{percent(share.values.flat[worst])} of trials at {place(share, worst)}"


def _small_sigmas(summary: xr.Dataset, item: str) -> Iterator[str]:
    alike: dict[str, list[str]] = {}
    for name, own in solvers(summary, item):
        if where := _poor_coverage(own, item):
            alike.setdefault(where, []).append(name)
    what = "burns" if item.endswith("burn") else "orbits"
    for where, names in alike.items():
        yield (
            f"The sigmas of {' and '.join(names)} are too small: the 95 % regions of "
            f"{'their' if names[1:] else 'its'} {what} hold the truth in {where}."
        )


def _lost_trials(summary: xr.Dataset, name: str, own: xr.Dataset, item: str) -> Iterator[str]:
    counts = outcomes(own, item)
    tried = max(sum(counts.values()) - counts["pending"] - counts["not_visible"], 1)
    what = "burns" if item == "arc_burn" else "trials"
    if counts["ambiguous"] > MANY * tried:
        yield f"{name} calls {percent(counts['ambiguous'] / tried)} of {what} ambiguous."
    if item != "arc_burn" and (lost := 1 - success(own, item)) > MANY:
        words = f"{name} has no plausible answer in {percent(lost)} of its trials"
        if item == "burn":
            start = _entry(summary, name).get("orbits") or str(summary["solver"].values[0])
            if (first := 1 - success(summary.sel(solver=start), "track")) > MANY:
                words += f", and starts from {start}, which has none in {percent(first)}"
        yield words + "."
    if item == "arc" and (false := float(own["false_burns"].mean())) > MANY / 2:
        yield f"{name} invents {number(false, 2)} burns a trial."


def _beaten_bounds(summary: xr.Dataset, item: str) -> Iterator[str]:
    """A prior that happens to suit the truth gives errors that the sightings could not."""
    metric = {"track": "position_efficiency", "burn": "dv_efficiency"}.get(item)
    if metric not in summary or campaign_of(summary)["trials"] < ENOUGH_TRIALS:
        return
    sound = summary[metric].where(summary[f"{PREFIX[item]}success_rate"] >= RELIABLY)
    called = [_entry(summary, x).get("name", "") for x in sound[sound.dims[0]].values]
    if not (sound := sound[[name in WITH_PRIORS or ":" in name for name in called]]).size:
        return
    shares = np.nan_to_num(sound.values, posinf=0.0).reshape(len(sound), -1)
    if names := sound[sound.dims[0]].values[shares.max(axis=1) > BEYOND_CHANCE].tolist():
        where = place(sound[0], int(shares.max(axis=0).argmax()))
        yield (
            f"{' and '.join(names)} {'beat' if names[1:] else 'beats'} the bound by up to "
            f"{number(shares.max(), 2)} times{f', at {where}' if where else ''}. The answers there "
            "rest on a prior, and would be worse for a satellite that is less usual."
        )


def _crossover(summary: xr.Dataset) -> Iterator[str]:
    """For two orbit solvers, the spacing from which the other one is the better."""
    if not (dim := spacing_dim(summary)) or summary.sizes.get("solver") != 2:
        return
    errors = statistic(summary, "position_error_km") + statistic(summary, "velocity_error_m_s")
    ratio = xr.apply_ufunc(np.log, errors[0] / errors[1]).isel(track=0, drop=True).sortby(dim)
    if not (side := np.sign(typical(ratio.isel({dim: 0})))) * typical(ratio.isel({dim: -1})) < 0:
        return

    def words(spacings: Array, own: Array) -> str:
        before = np.flatnonzero(side * own > 0)
        if not len(before) or before[-1] == len(own) - 1:
            return "no spacing tried" if len(before) else "every spacing tried"
        k = before[-1]
        share = np.nan_to_num(own[k] / (own[k] - own[k + 1]), nan=0.5)
        return number(spacings[k] * (spacings[k + 1] / spacings[k]) ** share, 2)

    first, second = summary["solver"].values[:: -int(side)]
    yield (
        f"{first} is the better at short spacings. {second} takes over from {dim} = "
        f"{_cases(ratio, dim, words)}."
    )


def doubts(summary: xr.Dataset) -> Iterator[str]:
    """Each thing that makes a solver's errors mean less than they seem to."""
    for item in (x for x in families(summary) if x != "prediction" and not is_of_geometry(summary)):
        yield from _small_sigmas(summary, item)
        for name, own in solvers(summary, item):
            yield from _lost_trials(summary, name, own, item)
        yield from _beaten_bounds(summary, item)


def answers(summary: xr.Dataset) -> list[str]:
    with (
        np.errstate(all="ignore"),
        warnings.catch_warnings(action="ignore", category=RuntimeWarning),
    ):
        asked = [
            *plan_answer(summary),
            *_crossover(summary),
            *_totals_and_links(summary),
            *_detection(summary),
            *_sound_sigmas(summary),
            *_best_for_burns(summary),
            *_in_view(summary),
        ]
        return [*(asked or leading(summary)), *doubts(summary)]
