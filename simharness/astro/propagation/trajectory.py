"""The one kernel that follows orbits through burns, for truth and for fits.

An orbit is a row of parameters: the state, the drag and radiation coefficients, then for each
burn in time order its RTN impulse and its time. The given state comes before a burn at its own
time. An output at the time of a burn comes after it.
"""

from __future__ import annotations

import math

from simharness.arrays import BURN_TIME, Array, Out
from simharness.astro.earth.tables import EarthTables
from simharness.astro.forces.model import (
    J2_DRIFT,
    J2_ONLY,
    Forces,
    central,
    perturbation,
    surroundings,
)
from simharness.astro.propagation.burns import velocity_change
from simharness.astro.propagation.integrator import AXES, WIDTH, Y, integrate
from simharness.astro.propagation.layout import DRAG, RADIATION, burn_column, burn_count
from simharness.astro.twobody.elements import shape_of
from simharness.astro.twobody.impact import hits_sphere
from simharness.astro.twobody.kepler import (
    kepler,
    kepler_arc,
    lagrange,
    lagrange_gradients,
    pull_back,
)
from simharness.astro.vectors import (
    NOWHERE,
    Z_AXIS,
    ZERO,
    Vec,
    add,
    along,
    cross,
    mix,
    norm,
    put_state,
    rotate,
    scale,
    state_of,
    sub,
    unit,
    vec,
)
from simharness.jit import compiled, kernel


@compiled
def _secular_rates(forces: Forces, r: Vec, v: Vec) -> tuple[float, float, Vec]:
    """J2's mean rates of the node and of the periapsis, and the orbit's normal."""
    p, e = shape_of(r, v, forces.mu)
    w = unit(cross(r, v))
    mean_motion = math.sqrt(forces.mu * (max(1.0 - e * e, 0.0) / p) ** 3)
    turn = 1.5 * forces.j2 * (forces.radius / p) ** 2 * mean_motion
    return -turn * w[2], turn * (2.5 * w[2] * w[2] - 0.5), w


@compiled
def _drift(forces: Forces, r: Vec, v: Vec, dt: float) -> tuple[Vec, Vec]:
    """Kepler motion, turned at the secular rates."""
    node, periapsis, w = _secular_rates(forces, r, v)
    r, v = kepler(r, v, dt, forces.mu)
    r, v = rotate(r, w, periapsis * dt), rotate(v, w, periapsis * dt)
    return rotate(r, Z_AXIS, node * dt), rotate(v, Z_AXIS, node * dt)


@compiled
def _drift_rate(forces: Forces, r: Vec, v: Vec) -> tuple[Vec, Vec]:
    """What that turning adds to the rate of a state."""
    if forces.level != J2_DRIFT:
        return ZERO, ZERO
    node, periapsis, w = _secular_rates(forces, r, v)
    spin = mix(node, Z_AXIS, periapsis, w)
    return cross(spin, r), cross(spin, v)


@compiled
def _drift_leg(forces: Forces, y: Out, size: int, dt: float) -> None:
    r, v = state_of(y)
    for column in range(6 if size > 6 else 0):
        dr, dv = state_of(y[6 * column + 6 :])
        h = 1e-6 * (norm(r) if column < 3 else norm(v))
        r1, v1 = _drift(forces, along(r, h, dr), along(v, h, dv), dt)
        r0, v0 = _drift(forces, along(r, -h, dr), along(v, -h, dv), dt)
        put_state(y[6 * column + 6 :], scale(0.5 / h, sub(r1, r0)), scale(0.5 / h, sub(v1, v0)))
    r, v = _drift(forces, r, v, dt)
    put_state(y, r, v)


@compiled
def _kepler_leg(mu: float, y: Out, size: int, dt: float) -> None:
    r, v = state_of(y)
    arc = kepler_arc(r, v, dt, mu)
    f, g, f_dot, g_dot = lagrange(arc, mu)
    put_state(y, mix(f, r, g, v), mix(f_dot, r, g_dot, v))
    if size == 6:
        return
    df, dg, df_dot, dg_dot = lagrange_gradients(arc, mu)
    for row in range(6):
        if row == 3:
            f, g, df, dg = f_dot, g_dot, df_dot, dg_dot
        by_r, by_v = pull_back(AXES[row % 3], r, v, arc.r0, f, g, df, dg, mu)
        y[6 + row], y[12 + row], y[18 + row] = by_r
        y[24 + row], y[30 + row], y[36 + row] = by_v


@compiled
def _chain(y: Out, partials: Out) -> None:
    """Carry each column of partials across a leg whose transition matrix follows y's state."""
    for column in range(len(partials)):
        dr, dv = state_of(y[6 * column + 6 :]) if DRAG <= column <= RADIATION else (ZERO, ZERO)
        for j in range(6):
            by_r, by_v = state_of(y[6 * j + 6 :])
            dr, dv = along(dr, partials[column, j], by_r), along(dv, partials[column, j], by_v)
        put_state(partials[column], dr, dv)


@compiled
def _coast(
    forces: Forces,
    tables: EarthTables,
    butcher: Out,
    work: Out,
    partials: Out,
    body: tuple[float, float],
    span: tuple[float, float],
    step: float,
    ground: float,
) -> float:
    y, dt = work[Y], span[1] - span[0]
    size = WIDTH if len(partials) else 6
    r, v = state_of(y)
    lost = math.isnan(r[0] + v[0] + dt)
    if dt != 0.0 and not lost:
        for i in range(6, size):
            y[i] = 0.0
        for i in range(6, min(size, 42), 7):
            y[i] = 1.0
        if forces.level >= J2_ONLY:
            step = integrate(forces, tables, butcher, work, size, body, span, step, ground)
            lost = math.isnan(step)
        elif forces.level == J2_DRIFT:
            _drift_leg(forces, y, size, dt)
        else:
            _kepler_leg(forces.mu, y, size, dt)
        _chain(y, partials)
    if ground > 0.0 and not lost:
        lost = hits_sphere(r, v, dt if forces.level < J2_ONLY else 0.0, ground, forces.mu)
    if lost:
        put_state(y, NOWHERE, NOWHERE)
    return step


@compiled
def _turned_impulse(r: Vec, v: Vec, dv_rtn: Vec, forward: bool, dr: Vec, dv: Vec) -> Vec:
    """How the inertial impulse changes as the state, and so its frame, moves along (dr, dv)."""
    size = norm(dr) / norm(r) + norm(dv) / norm(v)
    if size == 0.0:
        return ZERO
    h = 1e-5 / size
    ahead = velocity_change(along(r, h, dr), along(v, h, dv), dv_rtn, forward)
    behind = velocity_change(along(r, -h, dr), along(v, -h, dv), dv_rtn, forward)
    return scale(0.5 / h, sub(ahead, behind))


@compiled
def _burn(
    forces: Forces,
    tables: EarthTables,
    y: Out,
    partials: Out,
    orbit: Array,
    first: int,
    forward: bool,
) -> None:
    r, v = state_of(y)
    dv_rtn = vec(orbit[first:])
    change = velocity_change(r, v, dv_rtn, forward)
    put_state(y, r, add(v, change))
    if len(partials) == 0:
        return
    for column in range(len(partials)):
        dr, dv = state_of(partials[column])
        put_state(partials[column], dr, add(dv, _turned_impulse(r, v, dv_rtn, forward, dr, dv)))
    for j in range(3):
        more = velocity_change(r, v, along(dv_rtn, 1e-5, AXES[j]), forward)
        less = velocity_change(r, v, along(dv_rtn, -1e-5, AXES[j]), forward)
        put_state(partials[first + j], ZERO, scale(0.5e5, sub(more, less)))
    a = central(r, forces.mu)
    if forces.level >= J2_ONLY:
        near = surroundings(forces, tables, orbit[first + BURN_TIME])
        a = add(a, perturbation(forces, near, r, v, orbit[DRAG], orbit[RADIATION]))
    (dr, dv), after = _drift_rate(forces, r, v), _drift_rate(forces, r, add(v, change))
    turning = _turned_impulse(r, v, dv_rtn, forward, add(v, dr), add(a, dv))
    by_r, by_v = sub(sub(dr, after[0]), change), add(sub(dv, after[1]), turning)
    put_state(partials[first + BURN_TIME], by_r, by_v)


@compiled
def _restart(orbit: Array, y: Out, partials: Out) -> None:
    for i in range(6):
        y[i] = orbit[i]
        for column in range(len(partials)):
            partials[column, i] = 1.0 if column == i else 0.0


@kernel
def propagate(
    forces: Forces,
    tables: EarthTables,
    butcher: Out,
    orbits: Array,
    t0: Array,
    times: Array,
    ground: float,
    work: Out,
    running: Out,
    states: Out,
    partials: Out,
) -> None:
    """Fill states (rows, n, 6) and partials (rows, n, parameters or 0, 6) at the times.

    Times may come in any order; in rising order each stretch is covered once.
    """
    y, count = work[Y], times.shape[1]
    burns = burn_count(orbits.shape[1])
    for k in range(len(times)):
        orbit = orbits[k]
        body = (orbit[DRAG], orbit[RADIATION])
        earlier = 0
        for b in range(burns):
            earlier += orbit[burn_column(b) + BURN_TIME] < t0[k]
        t, step, done = math.nan, 0.0, earlier
        for visit in range(2 * count):
            forward = visit < count
            j = visit if forward else 2 * count - 1 - visit
            target = times[k, j]
            if forward == (target < t0[k]):
                continue
            if math.isnan(target):
                put_state(states[k, j], NOWHERE, NOWHERE)
                continue
            if not (t0[k] <= t <= target if forward else target <= t < t0[k]):
                _restart(orbit, y, running)
                t, step, done = t0[k], 0.0, earlier
            for _ in range(burns + 1):
                b = done if forward else done - 1
                first = burn_column(b)
                crossing = 0 <= b < burns and (orbit[first + BURN_TIME] <= target) == forward
                stop = orbit[first + BURN_TIME] if crossing else target
                step = _coast(forces, tables, butcher, work, running, body, (t, stop), step, ground)
                t = stop
                if not crossing:
                    break
                _burn(forces, tables, y, running, orbit, first, forward)
                done += 1 if forward else -1
            for i in range(6):
                states[k, j, i] = y[i]
                for column in range(len(running)):
                    partials[k, j, column, i] = running[column, i]


@kernel
def accelerate(
    forces: Forces, tables: EarthTables, orbit: Array, t: Array, states: Array, out: Out
) -> None:
    for k in range(len(t)):
        r, v = state_of(states[k])
        a = central(r, forces.mu)
        if forces.level >= J2_ONLY:
            near = surroundings(forces, tables, t[k])
            a = add(a, perturbation(forces, near, r, v, orbit[DRAG], orbit[RADIATION]))
        out[k, 0], out[k, 1], out[k, 2] = a
