import mpmath
import numpy as np
import pytest
import references as ref
from helpers import close

import simharness


@pytest.mark.parametrize(
    "e, turns", [(0.001, 1000.3), (0.74, -7.49), (0.9999, 0.001), (0.97, 3.5001)]
)
def test_keplers_equation_in_forty_digits(e, turns):
    a = 7000 / (1 - e)
    with mpmath.workdps(40):
        mean = 2 * mpmath.pi * turns
        anomaly = mpmath.findroot(
            lambda x: x - e * mpmath.sin(x) - mean, (mean - 1, mean + 1), "bisect", maxsteps=200
        )
        expected = [
            float(a * (mpmath.cos(anomaly) - e)),
            float(a * mpmath.sqrt(1 - e * e) * mpmath.sin(anomaly)),
            0,
        ]
    found = simharness.propagate(
        elements=[a, e, 0, 0, 0, 0], seconds=float(mean) * np.sqrt(a**3 / ref.MU)
    )
    close(found.final.r_km, expected, 1e-12 * a * (1 + abs(turns)))
