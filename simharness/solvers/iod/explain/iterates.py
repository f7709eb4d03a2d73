"""Each iterate of the three iterative methods, from each root of Gauss's polynomial."""

import math
from collections.abc import Callable

from simharness.arrays import STATE_SIZE, Array, Out
from simharness.astro.vectors import put_state
from simharness.jit import bound, compiled
from simharness.solvers.iod.double_r import iterate_radii, radii_of
from simharness.solvers.iod.gauss import refine
from simharness.solvers.iod.gauss_series import middle_ranges, outer_ranges, put_seen
from simharness.solvers.iod.steps.range_equation import ROOTS
from simharness.solvers.iod.steps.shooting import Way, iterate
from simharness.solvers.iod.steps.triplet import Triplet, Triplets, triplet_method
from simharness.status import NO_SOLUTION

#: So many iterates are kept from each root. Once a method has converged, they repeat.
KEPT = 12

#: Stores the middle state at one iteration, from one root, in the first row of its output.
one_iterate: Callable[[Triplet, float, int, Out], None]


@compiled
def _gauss(tri: Triplet, root: float, iteration: int, out: Out) -> None:
    rho2, v = refine(tri, root, iteration)
    put_seen(out[0], tri, rho2, v)


@compiled
def _double_r(tri: Triplet, root: float, iteration: int, out: Out) -> None:
    radius1, radius2, side = radii_of(tri, root)
    rho2, v = iterate_radii(tri, radius1, radius2, side, iteration)
    put_seen(out[0], tri, rho2, v)


@compiled
def _gooding(tri: Triplet, root: float, iteration: int, out: Out) -> None:
    rho1, rho3, _ = outer_ranges(tri, root)
    found = iterate(tri, rho1, rho3, Way(0, 0.0), math.pi, out[:0], iteration)
    put_state(out[0], found.r, found.v)


def _every_iterate(tri: Triplet, found: Out) -> tuple[int, int]:
    for k, root in enumerate(middle_ranges(tri)):
        for iteration in range(KEPT):
            one_iterate(tri, root, iteration, found[k * KEPT + iteration :])  # noqa: F821
    return len(found), NO_SOLUTION


_METHODS = {
    name: triplet_method(compiled(bound(_every_iterate, one_iterate=step)), ROOTS * KEPT)
    for name, step in (("gauss", _gauss), ("double-r", _double_r), ("gooding", _gooding))
}


def iterates(method: str, three: Triplets, mu: float) -> Array:
    """(roots, KEPT, 6), for one triplet."""
    return _METHODS[method](three, mu)[0].reshape(ROOTS, KEPT, STATE_SIZE)
