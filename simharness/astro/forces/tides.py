"""The pull of the bulge that the Sun and the Moon raise in the solid Earth.

The bulge of degree 2 has the potential k2 mu R^5 / (d^3 r^3) P2(cos psi), where d is the body's
distance, psi is its angle from the satellite, and k2 is the Love number.
"""

import numpy as np

from simharness.arrays import Array, Out
from simharness.astro.constants import EARTH_RADIUS, MU_MOON, MU_SUN
from simharness.astro.earth.tables import MOON, SUN, EarthTables, look_up, tables_for
from simharness.astro.earth.time import Epoch
from simharness.astro.vectors import ZERO, along, dot, mix, norm, put, unit, vec
from simharness.jit import kernel

#: The Earth's k2.
LOVE_NUMBER = 0.3


@kernel
def _tides(tables: EarthTables, t_s: Array, states: Array, out: Out) -> None:
    for k in range(len(t_s)):
        r, total = vec(states[k]), ZERO
        for column, mu in ((SUN, MU_SUN), (MOON, MU_MOON)):
            body = look_up(tables, t_s[k], column)
            cosine = dot(unit(r), unit(body))
            size = 1.5 * LOVE_NUMBER * mu * EARTH_RADIUS**5 / (norm(body) ** 3 * norm(r) ** 4)
            total = along(
                total, size, mix(1.0 - 5.0 * cosine**2, unit(r), 2.0 * cosine, unit(body))
            )
        put(out[k], total)


def solid_tide(epoch: Epoch, t_s: Array, states: Array) -> Array:
    """The acceleration (n, 3) at each state."""
    out = np.empty((len(t_s), 3))
    _tides(tables_for(epoch, t_s), t_s, states, out)
    return out
