"""Dormand and Prince's adaptive method of order 8, with the variational equations.

The vector y is the state followed by its eight columns of partials: by the first state, and by
the drag and radiation coefficients. Only the state sets the step, so asking for partials does not
change the trajectory.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from simharness.arrays import Array, Out
from simharness.astro.earth.tables import SUN, EarthTables, look_up
from simharness.astro.forces.model import (
    FULL,
    Forces,
    central,
    drag,
    perturbation,
    radiation,
    sun_clearance,
    surroundings,
)
from simharness.astro.twobody.impact import hits_sphere
from simharness.astro.twobody.kepler import kepler
from simharness.astro.vectors import (
    ZERO,
    Vec,
    add,
    along,
    compose,
    dot,
    mix,
    norm,
    put_state,
    scale,
    state_of,
    sub,
)
from simharness.jit import compiled

#: Relative error allowed in one step: millimetres over a day in low orbit.
TOLERANCE = 1e-13
#: More than a century of low orbit, so only a fall into the centre reaches it.
MAX_STEPS = 50_000_000
SHORTEST_STEP_S = 1e-4
#: An edge of the shadow this near the start of a step counts as passed.
SHADOW_SLACK_S = 0.2
STAGES = 12
WIDTH = 54
# Rows of the work array after the stages, and of the tableau after its matrix and weights.
Y, TRIAL, WORK_ROWS = STAGES, STAGES + 1, STAGES + 2
NODES, ERROR_5, ERROR_3 = range(STAGES + 1, STAGES + 4)
AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


@functools.cache
def tableau() -> Array:
    from scipy.integrate import DOP853 as method  # slow to import, and rarely needed

    return np.vstack([method.A, method.B, method.C, method.E5[:STAGES], method.E3[:STAGES]])


@compiled
def _rates(
    forces: Forces,
    tables: EarthTables,
    t: float,
    y: Out,
    size: int,
    body: tuple[float, float],
    out: Out,
) -> None:
    near = surroundings(forces, tables, t)
    r, v = state_of(y)
    extra = perturbation(forces, near, r, v, body[0], body[1])
    put_state(out, v, add(central(r, forces.mu), extra))
    if size == 6:
        return
    r2 = dot(r, r)
    pull, h = forces.mu / (r2 * math.sqrt(r2)), 1e-7 * math.sqrt(r2)
    by_drag = by_light = ZERO
    if forces.level == FULL:
        by_drag, by_light = drag(forces, r, v, near.pole), radiation(forces, r, near.sun)
    by_r = by_v = (ZERO, ZERO, ZERO)
    for axis in AXES:
        moved = perturbation(forces, near, along(r, h, axis), v, body[0], body[1])
        tide = mix(3.0 * pull * dot(r, axis) / r2, r, -pull, axis)
        by_r = (by_r[1], by_r[2], along(tide, 1.0 / h, sub(moved, extra)))
        if by_drag[0] != 0.0:
            faster = drag(forces, r, along(v, 1e-6, axis), near.pole)
            by_v = (by_v[1], by_v[2], scale(1e6 * body[0], sub(faster, by_drag)))
    for column in range(1, 9):
        dr, dv = state_of(y[6 * column :])
        direct = by_drag if column == 7 else by_light if column == 8 else ZERO
        put_state(out[6 * column :], dv, add(direct, add(compose(by_r, dr), compose(by_v, dv))))


@compiled
def _weigh(work: Out, weights: Out, stages: int, h: float, size: int) -> None:
    """The trial vector: y plus h times a weighted sum of the stages."""
    for i in range(size):
        total = 0.0
        for stage in range(stages):
            total += weights[stage] * work[stage, i]
        work[TRIAL, i] = work[Y, i] + h * total


@compiled
def _step_error(work: Out, butcher: Out, h: float) -> float:
    r, v = state_of(work[Y])
    fifth = third = 0.0
    for i in range(6):
        e5 = e3 = 0.0
        for stage in range(STAGES):
            e5 += butcher[ERROR_5, stage] * work[stage, i]
            e3 += butcher[ERROR_3, stage] * work[stage, i]
        size2 = dot(r, r) if i < 3 else dot(v, v) + 1e-6
        fifth += e5 * e5 / size2
        third += e3 * e3 / size2
    return abs(h) * fifth / (TOLERANCE * math.sqrt(fifth + 0.01 * third + 1e-300))


@compiled
def _shade(forces: Forces, tables: EarthTables, t: float, r: Vec, v: Vec, dt: float) -> float:
    """1 in sunlight, 0 in the penumbra and -1 in the umbra, a short time from now."""
    ahead = kepler(r, v, dt, forces.mu)[0]
    x = sun_clearance(ahead, look_up(tables, t + dt, SUN), forces.radius)
    return 1.0 if x > 1.0 else -1.0 if x < -1.0 else 0.0


@compiled
def _to_shadow_edge(
    forces: Forces, tables: EarthTables, t: float, r: Vec, v: Vec, h: float
) -> float:
    """The step, cut short at any edge of the shadow: the error estimate misses such kinks."""
    inside = math.copysign(SHADOW_SLACK_S, h)
    if abs(h) < 2.0 * SHADOW_SLACK_S:
        return h
    now = _shade(forces, tables, t, r, v, inside)
    if _shade(forces, tables, t, r, v, h) != now:
        for _ in range(16):
            middle = 0.5 * (inside + h)
            if _shade(forces, tables, t, r, v, middle) == now:
                inside = middle
            else:
                h = middle
    return h


@compiled
def integrate(
    forces: Forces,
    tables: EarthTables,
    butcher: Out,
    work: Out,
    size: int,
    body: tuple[float, float],
    span: tuple[float, float],
    step: float,
    ground: float,
) -> float:
    """Carry ``work[Y, :size]`` across the span, and return the size of step to go on with.

    That is NaN if the orbit comes within ``ground`` of the centre or cannot be followed.
    """
    t, end = span
    r, v = state_of(work[Y])
    if step == 0.0:
        step = 0.05 * norm(r) / math.sqrt(dot(v, v) + forces.mu / norm(r))
    for _ in range(MAX_STEPS):
        if t == end:
            return step
        if not step > SHORTEST_STEP_S:
            break
        r, v = state_of(work[Y])
        h = math.copysign(min(step, abs(end - t)), end - t)
        if forces.level == FULL and body[1] != 0.0:
            h = _to_shadow_edge(forces, tables, t, r, v, h)
        for stage in range(STAGES + 1):
            _weigh(work, butcher[stage], stage, h, size)
            if stage < STAGES:
                when = t + h * butcher[NODES, stage]
                _rates(forces, tables, when, work[TRIAL], size, body, work[stage])
        error = _step_error(work, butcher, h)
        proposed = abs(h) * min(max(0.9 * error**-0.125, 0.2), 6.0)
        if not error <= 1.0:
            step = proposed if error > 1.0 else 0.2 * abs(h)
            continue
        if ground > 0.0 and hits_sphere(r, v, h, ground, forces.mu):
            break
        for i in range(size):
            work[Y, i] = work[TRIAL, i]
        t = end if h == end - t else t + h
        step = max(step, proposed) if abs(h) < step else proposed
    return math.nan
