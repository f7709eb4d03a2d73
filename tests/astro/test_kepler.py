import numpy as np
import pytest
import references as ref
from helpers import close, quietly

import simharness
from simharness.astro.constants import MU
from simharness.astro.propagation.dynamics import TWO_BODY
from simharness.astro.twobody.kepler import kepler_arc
from simharness.astro.twobody.lambert import lambert_near
from simharness.jit import kernel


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


@kernel
def both_anomalies(r1: tuple, r2: tuple, dt: float, half_turns: int, guess: float):
    v, x, swept = lambert_near(r1, r2, dt, half_turns, 1.0, MU, guess)
    return x, swept, kepler_arc(r1, v, dt, MU).s


@pytest.mark.parametrize(("dt", "half_turns"), [(300.0, 0), (2000.0, 0), (6000.0, 1), (3e4, 3)])
def test_lambert_gives_keplers_anomaly_from_any_guess(dt, half_turns):
    problem = (7000.0, 0.0, 0.0), (1000.0, 9000.0, 2000.0), dt, half_turns
    x, swept, solved = both_anomalies(*problem, np.nan)
    assert swept == pytest.approx(solved, rel=1e-9)
    for guess in (-0.9, 0.0, 0.9):
        assert both_anomalies(*problem, guess)[0] == pytest.approx(x, abs=1e-9)


def test_a_coast_is_the_same_as_an_orbit_with_a_burn_of_nothing():
    """The two take different kernels. The last orbit hits the Earth."""
    states = np.array([ref.state_from(9000, e, 50, 20, 30, 170) for e in (0.0, 0.2, 0.5)])
    times = np.array([[-500.0, 0, np.nan, 700, 20000]])
    plain, burnt = (
        TWO_BODY.partials(TWO_BODY.orbits(states, burns), 0.0, times, solid=True)
        for burns in (None, np.array([[0, 0, 0, 100.0]]))
    )
    known = np.isfinite(burnt[0][..., 0])
    assert known.sum() == 11 and (np.isfinite(plain[0][..., 0]) == known).all()
    close(plain[0][known], burnt[0][known], 1e-7)
    close(plain[1][known], burnt[1][known][:, : plain[1].shape[2]], 1e-5)
