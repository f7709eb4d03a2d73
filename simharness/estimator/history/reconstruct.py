"""The estimator for a history of element sets: clean it, search it, and assess what was found."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simharness.arrays import POSITION, Array, nans, units
from simharness.astro.constants import DAY, EARTH_RADIUS, MU
from simharness.astro.earth.frames import to_gcrf
from simharness.astro.propagation.element_set import ElementSet
from simharness.errors import InputError
from simharness.estimator import priors
from simharness.estimator.arc.burn_report import BurnReport
from simharness.estimator.arc.residuals import SightingResiduals
from simharness.estimator.arc.sensitivity import Totals
from simharness.estimator.history.burns import HistoryBurns
from simharness.estimator.history.nature import fall_in_air
from simharness.estimator.history.series import MeanElements, Pair, distinct, strays
from simharness.estimator.history.windows import FEWEST_GAPS, LONGEST_GAP_DAYS, searched
from simharness.estimator.known_orbit import element_set_root
from simharness.estimator.satellite.result import ArcResult, Coast
from simharness.estimator.search.evidence import log_sum
from simharness.fitting.parameters import FitModel
from simharness.measurements.observations import Observations
from simharness.status import AMBIGUOUS, OK

FEWEST_SETS = FEWEST_GAPS + 1
#: A note names so many sets.
MOST_NAMED = 6
#: An orbit whose perigee is under this height, in km, has days left.
REENTRY_KM = 230.0


def element_set_coast(own: Array, t_s: float, state: Array) -> Coast:
    """With the usual errors of an element set."""
    root, status = element_set_root(state, 0.0, MU), OK if len(own) else AMBIGUOUS
    return Coast(own, status, t_s, state, root @ root.T, dynamics={"model": "precise"})


@dataclass(frozen=True)
class _History:
    """The sound sets."""

    sets: Sequence[ElementSet]
    elements: MeanElements

    @cached_property
    def states(self) -> Array:
        teme = np.vstack([elements.teme(np.zeros(1)) for elements in self.sets])
        return to_gcrf("TEME", self.sets[0].epoch, DAY * self.elements.t_days, teme)

    def coast(self, own: Array, at: int) -> Coast:
        return element_set_coast(own, DAY * self.elements.t_days[at], self.states[at])

    def coasts(self, burns: Sequence[BurnReport]) -> Iterator[Coast]:
        count = len(self.sets)
        cuts = np.searchsorted(DAY * self.elements.t_days, [burn.t_s for burn in burns])
        for own, first in zip(np.split(np.arange(count), cuts), [0, *cuts], strict=True):
            yield self.coast(own, own[len(own) // 2] if len(own) else min(first, count - 1))

    def observations(self, source: str, name: str) -> Observations:
        """Each set as a track of one position fix, named by its number in time order."""
        r, count = self.states[None, :, POSITION], len(self.sets)
        return Observations(
            DAY * self.elements.t_days[None],
            units(r),
            0.0 * r,
            0.0 * r,
            nans(1, count),
            np.arange(count),
            tuple(str(k + 1) for k in range(count)),
            epoch=self.sets[0].epoch,
            source=source,
            satellites=(name,),
            site_names=("the catalogue",),
            element_set=self.sets[-1],
        )


def _totals(burns: Sequence[BurnReport]) -> Totals:
    """Element sets do not say where in a revolution a burn was, so plane changes add by size."""
    dv = np.reshape([x.dv_rtn for x in burns], (-1, 3))
    variances = np.reshape([np.diag(x.covariance)[:3] for x in burns], (-1, 3))
    along, plane = (
        np.sqrt([variances[:, 1].sum(), variances[:, 2].sum()]) if len(burns) else (np.nan, np.nan)
    )
    return Totals(float(dv[:, 1].sum()), float(along), float(np.abs(dv[:, 2]).sum()), float(plane))


def _cleaned(sets: Sequence[ElementSet], source: str) -> tuple[list[ElementSet], list[str]]:
    """In time order, each once, and without those of other objects. Also gives notes on that."""
    ordered = sorted(sets, key=lambda x: x.epoch.since(sets[0].epoch))
    elements = MeanElements.of(ordered)
    once = distinct(elements)
    if len(once) < FEWEST_SETS:
        raise InputError(
            f"{source}: it has element sets at {len(once)} epochs, and a search for burns needs "
            f"{FEWEST_SETS}; download a longer history, or give it to propagate or predict"
        )
    is_stray = strays(elements.rows(once))
    dates = [ordered[k].epoch.iso(0.0)[:16] for k in once[is_stray]]
    named = ", ".join(
        dates if len(dates) <= MOST_NAMED else [*dates[: MOST_NAMED - 1], "...", dates[-1]]
    )
    notes = (
        [f"element sets of another object, or stale ones, were left out: {len(dates)}, of {named}"]
        if dates
        else []
    )
    return [ordered[k] for k in once[~is_stray]], notes


def _notes(found: HistoryBurns) -> Iterator[str]:
    elements = found.elements
    if found.poor_first_sets:
        yield f"poor first element sets were left out: {found.poor_first_sets}"
    height_km = elements.a_m * (1 - elements.e) / 1000 - EARTH_RADIUS
    if height_km[-1] < min(REENTRY_KM, height_km[0]):
        first, last = height_km[[0, -1]]
        yield f"the orbit is decaying: its perigee has fallen from {first:,.0f} to {last:,.0f} km"


def history_result(
    sets: Sequence[ElementSet],
    source: str,
    name: str,
    least_probability: float = 0.5,
    progress: Callable[[str], None] = lambda _: None,
) -> ArcResult:
    sets, notes = _cleaned(sets, source)
    elements, count = MeanElements.of(sets), len(sets)
    fall = fall_in_air(elements.mjd, elements.a_m, elements.e)
    findings = [searched(elements, fall, pair, progress) for pair in Pair]
    is_new = sets[0].designator[:4] in ("", sets[0].epoch.iso(0.0)[:4])
    found = HistoryBurns(elements, findings, is_new)
    in_plane = found.found[Pair.SIZE]
    if np.isnan(in_plane.step_sigma).all():
        raise InputError(
            f"{source}: it has no {FEWEST_SETS} element sets in a row within {LONGEST_GAP_DAYS:g} "
            "days of each other; download a denser history"
        )
    history, t_s = _History(sets, elements), DAY * elements.t_days
    burns = tuple(x for x in found.candidates if x.probability >= least_probability)
    if (unseen := np.isnan(in_plane.step_sigma)).any():
        notes.append(
            f"{np.diff(elements.t_days)[unseen].sum():,.0f} days have too few sets to be searched"
        )
    chances = np.clip([x.probability for x in found.candidates], 1e-300, 1 - 1e-15)
    log_odds = np.append(
        np.log(chances / (1 - chances)), min(in_plane.further_log_odds, -priors.JUMP_POWER)
    )
    smallest = 2 * found.scale(Pair.SIZE) * elements.rate[1:] / DAY / 2000
    used = found.is_sound & (np.arange(count) >= found.poor_first_sets)
    coasts = tuple(history.coasts(burns))
    obs = history.observations(source, name)
    last = int(np.flatnonzero(used)[-1])
    return ArcResult(
        replace(obs, element_set=sets[last]),
        FitModel.of("precise", (), obs.epoch),
        coasts,
        burns,
        history.coast(np.arange(count), last),
        SightingResiduals.missing(count)._replace(used=used, angles_used=used),
        history.states,
        nans(count),
        gaps=np.column_stack([t_s[:-1], t_s[1:], smallest]),
        totals=_totals(burns),
        burn_log_odds=float(log_sum(log_odds)),
        notes=(*notes, *_notes(found)),
        mean_elements=np.column_stack([elements.a_m / 1000, elements.e, elements.i]),
    )
