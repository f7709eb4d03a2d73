"""When a site has a satellite in view."""

from __future__ import annotations

import numpy as np

from simharness.arrays import Array, nans, pick
from simharness.astro.constants import DAY
from simharness.astro.earth.time import Epoch
from simharness.astro.forces.model import PRECISE
from simharness.astro.propagation.dynamics import TWO_BODY
from simharness.astro.twobody.elements import periods
from simharness.sim.visibility import look, stations
from simharness.truth.draws import blocked, common, flat
from simharness.truth.trajectories import Truth

#: The search steps by this share of the period, within these bounds in seconds.
STEP_PERIODS, STEP_S = 1 / 200, (20.0, 240.0)
FIRST_STEPS, GROWTH = 720, 4
#: These take the longest step down to a millisecond.
HALVINGS = 18
BLOCK = 200_000


def _seen(states: Array, epoch: Epoch, site: Array, limits: Array, t_s: Array) -> Array:
    horizon = stations(epoch, t_s[None], site[None, :, None])
    return look(epoch, t_s[None], states[None], horizon, limits[None], 0.0).seen[0]


def _search(
    truth: Truth, epoch: Epoch, site: Array, limits: Array, t_s: Array, shortest: Array, count: int
) -> Array:
    """(rows, count, 2) of the first whole passes on a grid. One under way at its start counts."""
    (on_grid,) = truth.states(t_s[None])
    seen = _seen(on_grid, epoch, site, limits, t_s)
    changes = np.diff(seen, axis=1, prepend=False) & np.isfinite(t_s)
    edges = changes.sum(axis=1)
    index = np.argsort(~changes, axis=1, kind="stable")[:, : 2 * max(edges.max() // 2, 1)]
    late = np.where(np.arange(index.shape[1]) < edges[:, None], pick(t_s, index), np.nan)
    early, rising = pick(t_s, np.maximum(index - 1, 0)), np.arange(index.shape[1]) % 2 == 0
    # Within one step, Kepler's motion is as good as precise forces, and far cheaper.
    start_s, coasts = (
        early.ravel(),
        TWO_BODY.orbits(pick(on_grid, np.maximum(index - 1, 0)).reshape(-1, 6)),
    )
    for _ in range(HALVINGS):
        middle = 0.5 * (early + late)
        if truth.dynamics.level == PRECISE and not truth.path:
            states = TWO_BODY.states(coasts, start_s, middle.reshape(-1, 1)).reshape(
                *middle.shape, 6
            )
        else:
            (states,) = truth.states(middle[None])
        passed = _seen(states, epoch, site, limits, middle) == rising
        early, late = np.where(passed, early, middle), np.where(passed, middle, late)
    found = np.concatenate([late.reshape(len(late), -1, 2), nans(len(late), count, 2)], axis=1)
    found[~(found[..., 1] - found[..., 0] >= shortest[:, None])] = np.nan
    found = pick(found, np.argsort(np.isnan(found[..., 0]), axis=1, kind="stable")[:, :count])
    span = np.fmax.reduce(t_s, axis=1) - t_s[:, 0]
    always = (
        seen[:, 0] & (edges == 1) & (span >= 0.99 * DAY)
    )  # one that never sets has a pass each day
    found[always] = t_s[always, :1, None] + DAY * (np.arange(count)[:, None] + [0, 1])
    return found


def passes(
    truth: Truth,
    epoch: Epoch,
    site: Array,
    limits: Array,
    shortest: Array,
    count: int,
    days: float,
    start_s: float = 0.0,
) -> Array:
    """(cells, trials, count, 2): the start and end of each pass, NaN where there are too few."""
    shape = common(truth.orbits, truth.t0, site, limits, shortest)
    step = np.clip(STEP_PERIODS * periods(flat(truth.orbits, shape)), *STEP_S)
    site, limits, shortest = (flat(x, shape) for x in (site, limits, shortest))
    found, todo, steps = nans(len(step), count, 2), np.flatnonzero(np.isfinite(step)), FIRST_STEPS
    while len(todo):
        for rows in np.array_split(todo, min(-(-len(todo) * steps // BLOCK), len(todo))):
            t_s = step[rows, None] * np.arange(steps)
            t_s = start_s + np.where(t_s <= days * DAY, t_s, np.nan)
            found[rows] = _search(
                truth.rows(shape, rows), epoch, site[rows], limits[rows], t_s, shortest[rows], count
            )
        todo = todo[np.isnan(found[todo, -1, 0]) & (step[todo] * (steps - 1) < days * DAY)]
        steps *= GROWTH
    return blocked(found, shape)
