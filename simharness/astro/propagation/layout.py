"""Where each parameter of an orbit sits in its vector. No other file knows an index."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from simharness.arrays import BURN_TIME, Array
from simharness.jit import inlined

#: The state comes first. These two coefficients follow it, and then the burns in time order.
DRAG, RADIATION = 6, 7
COEFFICIENTS, COAST = slice(DRAG, RADIATION + 1), slice(0, RADIATION + 1)
#: A burn's Δv and the time of its middle are followed by its duration, which is 0 for an impulse,
#: and by the frame in which its Δv is given and its thrust is held.
DURATION, FRAME = BURN_TIME + 1, BURN_TIME + 2
IN_RTN, IN_GCRF = 0.0, 1.0
FIRST_BURN, PER_BURN = COAST.stop, FRAME + 1


class OrbitLayout(NamedTuple):
    """The parameters of an orbit that has this many burns."""

    burns: int = 0

    @classmethod
    def of(cls, orbits: Array) -> OrbitLayout:
        return cls((orbits.shape[-1] - FIRST_BURN) // PER_BURN)

    @property
    def size(self) -> int:
        return FIRST_BURN + PER_BURN * self.burns

    def burn(self, k: int) -> slice:
        """The Δv and the time of one burn."""
        first = FIRST_BURN + PER_BURN * k
        return slice(first, first + BURN_TIME + 1)

    def dv(self, k: int) -> slice:
        return slice(self.burn(k).start, self.time(k))

    def time(self, k: int) -> int:
        return self.burn(k).start + BURN_TIME

    def duration(self, k: int) -> int:
        return self.burn(k).start + DURATION

    def each(self, part: int) -> slice:
        """One part of every burn."""
        return slice(FIRST_BURN + part, self.size, PER_BURN)

    @property
    def times(self) -> slice:
        return self.each(BURN_TIME)

    def mask(self, *parts: slice | int) -> Array:
        """True for the parameters of these parts."""
        chosen = np.zeros(self.size, dtype=bool)
        for part in parts:
            chosen[part] = True
        return chosen


#: An orbit with no burn, and one with a single burn.
COASTING, ONE_BURN = OrbitLayout(0), OrbitLayout(1)


def burns_of(orbits: Array) -> Array:
    """A view (..., burns, parts) of the burns of orbits (..., parameters)."""
    return orbits[..., FIRST_BURN:].reshape(
        *orbits.shape[:-1], OrbitLayout.of(orbits).burns, PER_BURN
    )


@inlined
def burn_count(parameters: int) -> int:
    return (parameters - FIRST_BURN) // PER_BURN


@inlined
def burn_column(k: int) -> int:
    """For kernels: where burn k starts."""
    return FIRST_BURN + PER_BURN * k
