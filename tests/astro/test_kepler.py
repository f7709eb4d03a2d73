import numpy as np
import pytest
import references as ref
from helpers import close, quietly

import simharness
from simharness.astro.propagation.dynamics import TWO_BODY


def after(state, seconds, **settings):
    return quietly(simharness.propagate, state, seconds, **settings).final.vector


def test_vallado_2_4():
    found = after([1131.34, -2282.343, 6672.423, -5.64305, 4.30333, 2.42879], 2400)
    close(found[:3], [-4219.7527, 4363.0292, -3958.7666], 1e-4)
    close(found[3:], [3.689866, -1.916735, -6.112511], 1e-6)


def test_near_parabolic_hyperbola():
    found = after(
        [61445.76498656, 24827.93010168, 0, -0.42581645, -0.18867869, 0], 3600, mu=4902.79981
    )
    close(found[:3], [59906.002659, 24145.932118, 0], 1e-6)
    close(found[3:], [-0.429640073, -0.190221763, 0], 1e-9)


def test_large_hyperbolic_mean_anomaly():
    a, e = 10000.0, 3.562633617924315
    found = after(ref.state_from(-a, e, 0, 0, 0, 0), 47.132267384256465 * np.sqrt(a**3 / ref.MU))
    close(np.arccosh((1 + np.linalg.norm(found[:3]) / a) / e), 3.345421571853259, 1e-13)


@pytest.mark.parametrize("e", [0, 0.74, 0.999, 1 - 1e-9, 1 + 1e-9, 1.5, 30])
@pytest.mark.parametrize("seconds", [-30000, 1e-3, 50000])
def test_agrees_with_numerical_integration(e, seconds):
    state = ref.state_from(7000 / (1 - e), e, 50, 10, 20, 30)
    expected = ref.integrate(state, seconds)
    close(after(state, seconds), expected, 1e-9 * np.linalg.norm(expected))


def test_wild_input_ends_and_bad_input_gives_nan():
    rng = np.random.default_rng(1)
    states = rng.normal(size=(5000, 6)) * 10 ** rng.uniform(-8, 12, (5000, 6))
    states[:3] = [[0] * 6, [np.nan] * 6, [np.inf] * 6]
    found = TWO_BODY.states(TWO_BODY.orbits(states), 0.0, 10 ** rng.uniform(-6, 14, (5000, 1)))
    assert np.isnan(found[:3]).all() and np.isfinite(found).mean() > 0.5
