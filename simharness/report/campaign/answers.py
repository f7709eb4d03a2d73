"""What a planner reads first: the answer to the campaign's question, and what undermines it."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

from simharness.arrays import Array
from simharness.campaigns.analysis.cells import (
    campaign_of,
    families,
    place,
    spacing_dim,
    sweep_dims,
)
from simharness.campaigns.analysis.findings import is_of_geometry
from simharness.campaigns.analysis.groups import given_of, groups_of
from simharness.campaigns.analysis.judge import errors_of, outcome_counts
from simharness.campaigns.variables import DETECTABLE, ERRORS, ITEM_DIM, PREFIX
from simharness.report.campaign.given import advantages
from simharness.report.campaign.plans import MANY, plan_answer
from simharness.report.campaign.sentences import leading
from simharness.report.campaign.tables import (
    gives_only_scores,
    outcomes,
    pooled,
    solvers,
    success,
    typical,
)
from simharness.report.text import duration, joined, number, percent

#: Coverage under this is a finding. So is a better one, over so many trials.
POOR_COVERAGE, TRIALS_FOR_COVERAGE = 0.85, 100
#: A burn is found, and a satellite kept in view, if it is in this share of trials.
RELIABLY = 0.9
MOST_CASES = 12
#: Two orbits cross so shallowly after a burn this near the velocity that noise misplaces it.
NEAR_TANGENT_DEG = 10.0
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
        if given_of(summary, name)["name"] == "fit" or gives_only_scores(own):  # it lists none
            continue
        if is_by_size:
            yield (
                f"{name} finds {percent(RELIABLY)} of burns "
                f"{_cases(own['recall'], sizes[0], _found_from)}."
            )
        else:
            yield (
                f"{name} finds {percent(pooled(own, 'recall'))} of the burns, and the right "
                "number of "
                f"them in {percent(pooled(own, 'right_count_rate'))} of trials, with "
                f"{number(pooled(own, 'false_burns'), 2)} false burns a trial."
            )
    if sizes and np.isfinite(floor := summary[DETECTABLE].median(sizes[0])).any():
        ends = dict.fromkeys(number(x, 2) for x in (floor.min(), floor.max()))
        yield f"The partials alone put the smallest detectable burn at {' to '.join(ends)} m/s."


def _sound_sigmas(summary: xr.Dataset) -> Iterator[str]:
    """Of arc solvers with burns, where there are trials enough to say so."""
    if "arc_coverage" not in summary or "arc_orbit_coverage" not in summary:
        return
    for name, own in solvers(summary, "arc"):
        orbits = pooled(own, "arc_orbit_coverage")
        burns = pooled(own, "arc_coverage")
        trials = int(own["arc_orbit_coverage_trials"].sum())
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
                f"{name} links {percent(pooled(own, 'link_recall'))} of the pairs of tracks that "
                f"belong together, and {percent(pooled(own, 'link_precision'))} of its links "
                "are true."
            )
        if several:
            error = number(typical(errors_of(own, "total_dv_error_m_s")), 2)
            yield f"{name} has the total Δv to {error} m/s, as a median in the typical cell."


def _in_view(summary: xr.Dataset) -> Iterator[str]:
    for name, own in solvers(summary, "prediction") if "in_field_rate" in summary else ():
        width = campaign_of(summary)["predict"]["field_of_view_arcmin"]
        field = "the" if "field_of_view_arcmin" in summary.dims else f"a {width:g} arcmin"
        kept = _cases(own["in_field_rate"], "horizon_s", _kept_for)
        yield f"{name} keeps {percent(RELIABLY)} of satellites in {field} field {kept}."


def _poor_coverage(own: xr.Dataset, item: str) -> str | None:
    """In how many trials its regions hold the truth, if that is too few."""
    share, high = (own[f"{PREFIX[item]}coverage{end}"] for end in ("", "_high"))
    poor = ((share < POOR_COVERAGE) & (high < POOR_COVERAGE + 0.05)).values
    overall = pooled(own, f"{PREFIX[item]}coverage")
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


def _weakest_item(name: str, own: xr.Dataset, item: str) -> Iterator[str]:
    """A track or a burn on which a solver does much worse than on the others."""
    if not (dim := ITEM_DIM[item]) or own.sizes[dim] == 1:
        return
    counts = outcome_counts(own, item)
    counts = counts.sum([x for x in counts.dims if x != dim])
    rates = (counts.succeeded / counts.tried).values
    if np.fmax.reduce(rates) - np.fmin.reduce(rates) > MANY:
        worst, best = np.nanargmin(rates), np.nanargmax(rates)
        yield (
            f"{name} succeeds in {percent(rates[worst])} of trials on {dim} {worst}, against "
            f"{percent(rates[best])} on {dim} {best}."
        )


def _lost_trials(summary: xr.Dataset, name: str, own: xr.Dataset, item: str) -> Iterator[str]:
    if item.startswith("arc") and gives_only_scores(own):
        return
    counts = outcomes(own, item)
    tried = max(sum(counts.values()) - counts["pending"] - counts["not_visible"], 1)
    what = "burns" if item == "arc_burn" else "trials"
    everywhere = " over all cells" if sweep_dims(summary) else ""
    if counts["ambiguous"] > MANY * tried:
        share = percent(counts["ambiguous"] / tried)
        yield f"{name} calls {share} of {what} ambiguous{everywhere}."
    if item != "arc_burn" and (lost := 1 - success(own, item)) > MANY:
        words = f"{name} has no plausible answer in {percent(lost)} of its trials{everywhere}"
        start = given_of(summary, name)["orbits"]
        has_feeder = start and "solver" in summary.dims and start in summary["solver"].values
        if has_feeder and (first := 1 - success(summary.sel(solver=start), "track")) > MANY:
            words += f", and starts from {start}, which has none in {percent(first)}"
        yield words + "."
    yield from _weakest_item(name, own, item)
    if item == "arc" and (false := pooled(own, "false_burns")) > MANY / 2:
        yield f"{name} invents {number(false, 2)} burns a trial."


def _beaten_bounds(summary: xr.Dataset, item: str) -> Iterator[str]:
    """A prior that happens to suit the truth gives errors that the sightings could not."""
    metric = {"track": "position_efficiency", "burn": "dv_efficiency"}.get(item)
    if metric not in summary or campaign_of(summary)["trials"] < ENOUGH_TRIALS:
        return
    for name, own in solvers(summary, item):
        given, sound = given_of(summary, name), own[metric]
        sound = sound.where(own[f"{PREFIX[item]}success_rate"] >= RELIABLY)
        shares = np.nan_to_num(sound.values, posinf=0.0)
        if shares.max() > BEYOND_CHANCE and (given["is_plugin"] or given["name"] in WITH_PRIORS):
            where = place(sound, shares.argmax())
            cause = (
                "A prior can do that, and so can data that it does not declare."
                if given["is_plugin"]
                else "It has a prior, and may do worse on a satellite that is less usual."
            )
            yield (
                f"{name} beats the bound by up to {number(shares.max(), 2)} times"
                f"{f', at {where}' if where else ''}. {cause}"
            )


def _near_tangent(summary: xr.Dataset) -> Iterator[str]:
    """Why the classical intersection is poor where a burn is nearly along the velocity."""
    if "burn_angle_deg" not in summary or "burn_solver" not in summary.dims:
        return
    labels = summary["burn_solver"].values
    names = [x for x in labels if given_of(summary, x)["name"] == "intersection"]
    angles = summary["burn_angle_deg"]
    if names and (least := float(angles.min())) < NEAR_TANGENT_DEG:
        where = place(angles, np.nanargmin(angles.values))
        yield (
            f"The burn{f' at {where}' if where else ''} is {least:.1f} deg from the line of the "
            "velocity, so the two orbits are nearly tangent. A small error then moves their "
            f"crossing far, or leaves none, and {joined(names)} can give the Δv of the wrong place "
            "or call it implausible. closest-approach uses the timing, and has no such weakness."
        )


def _crossover(summary: xr.Dataset) -> Iterator[str]:
    """For two orbit solvers with the same data, the spacing at which the better one changes."""
    dim = spacing_dim(summary)
    if not dim or summary.sizes.get("solver") != 2 or len(groups_of(summary, "track")) > 1:
        return
    if summary[dim].dtype.kind not in "if":
        return
    for stem, metric in (("position", "position_error_km"), ("velocity", "velocity_error_m_s")):
        winner = summary[f"{stem}_winner"].sortby(dim).transpose(..., dim)
        clear = [row[row >= 0] for row in winner.values.reshape(-1, summary.sizes[dim])]
        changes = {(int(x[0]), int(x[-1])) for x in clear if len(x) and x[0] != x[-1]}
        if len(changes) == 1:
            ((first, second),) = changes
            errors = errors_of(summary, metric)
            ratio = xr.apply_ufunc(np.log, errors[second] / errors[first])
            names = summary["solver"].values
            yield (
                f"{names[second]} overtakes {names[first]} in median {ERRORS[metric].long_name} "
                f"from {dim} = {_cases(ratio, dim, _overtaken_at)}."
            )
            return


def _overtaken_at(spacings: Array, log_ratio: Array) -> str:
    """Where a ratio of errors last falls through 1, interpolated in logarithms."""
    before = np.flatnonzero(log_ratio > 0)
    if not len(before) or not (log_ratio[before[-1] :] < 0).any():
        return "no spacing tried" if len(before) else "every spacing tried"
    k = before[-1]
    share = np.nan_to_num(log_ratio[k] / (log_ratio[k] - log_ratio[k + 1]), nan=0.5)
    return f"about {number(spacings[k] * (spacings[k + 1] / spacings[k]) ** share, 2)}"


def doubts(summary: xr.Dataset) -> Iterator[str]:
    """Each thing that makes a solver's errors mean less than they seem to."""
    for item in (x for x in families(summary) if x != "prediction" and not is_of_geometry(summary)):
        yield from _small_sigmas(summary, item)
        for name, own in solvers(summary, item):
            yield from _lost_trials(summary, name, own, item)
        yield from _beaten_bounds(summary, item)
    if not is_of_geometry(summary):
        yield from (*_near_tangent(summary), *advantages(summary))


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
            *_in_view(summary),
        ]
        return [*(asked or leading(summary)), *doubts(summary)]
