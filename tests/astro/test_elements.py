import numpy as np
import pytest
import references as ref
from helpers import close
from hypothesis import given
from hypothesis import strategies as st

import simharness
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.twobody.elements import to_elements, to_states

HOMEWORK_MU, HOMEWORK_R = 398600.5, [-2436.45, -2436.45, 6891.037]


def elements(state, mu=ref.MU):
    return list(simharness.State.of(np.array(state, float), mu).elements.values())


def same_angles(found, expected, tolerance):
    close((np.subtract(found, expected) + 180) % 360 - 180, 0, tolerance)


@pytest.mark.parametrize(
    "vy, e, angles",
    [
        (-5.088611, 0.000999436, [63.434003, 135, 90, 0]),
        (5.088611, 0.447229247, [90, 225, 179.885478, 243.548525]),
    ],
)
def test_homework_states(vy, e, angles):
    found = elements([*HOMEWORK_R, 5.088611, vy, 0], HOMEWORK_MU)
    close(found[0], 7712.184984, 1e-6)
    close(found[1], e, 1e-9)
    same_angles(found[2:], angles, 1e-6)


def test_homework_acceleration():
    dynamics, state = Dynamics(mu=HOMEWORK_MU), np.array([[*HOMEWORK_R, 5.088611, -5.088611, 0]])
    found, _ = dynamics.accelerations(dynamics.orbits(state)[0], np.zeros(1), state)
    close(found[0], [0.002123566317530, 0.002123566317530, -0.006006104810708], 1e-15)


def test_vallado_2_5():
    found = to_elements([6524.834, 6862.875, 6448.296, 4.901327, 5.533756, -1.976341], 398600.4415)
    close(found[0], 36127.337764, 1e-6)
    close(found[1:], [0.832853399, 1.533605563, 3.977575003, 0.931742811, 1.611552500], 1e-9)


@pytest.mark.parametrize(
    "given, state",
    [
        ([42164, 0, 0, 0, 0, 0], [42164, 0, 0, 0, 3.074666284, 0]),
        ([10000, 0.2, 0, 0, 90, 0], [0, 8000, 0, -7.732403654, 0, 0]),
    ],
)
def test_equatorial_orbits_keep_their_angles(given, state):
    found = simharness.propagate(elements=given).initial
    close(found.vector, state, 1e-9)
    close(elements(found.vector)[:2], given[:2], 1e-8)
    same_angles(elements(found.vector)[2:], given[2:], 1e-9)


@given(
    st.sampled_from([0, 1e-12, 0.3, 0.999999, 1.000001, 4.0]),
    st.sampled_from([0, 1e-11, 63.4, 90, 180]),
    *[st.floats(0, 360)] * 2,
    st.floats(-100, 100),
)
def test_every_conic_agrees_with_plain_rotations_both_ways(e, i, raan, argp, nu):
    expected = ref.state_from(9000 / (1 - e * e), e, i, raan, argp, nu)
    close(to_states(np.array([9000, e, *np.radians([i, raan, argp, nu])])), expected, 1e-8)
    a, e, *angles = to_elements(expected)
    close(ref.state_from(a, e, *np.degrees(angles)), expected, 1e-3)


def test_a_parabola_has_a_state_at_escape_speed():
    state = to_states(np.array([14000, 1, 0.3, 0.2, 0.1, 1.0]))
    close(state[3:] @ state[3:], 2 * ref.MU / np.linalg.norm(state[:3]), 1e-12)
    close(to_elements(state)[1:], [1, 0.3, 0.2, 0.1, 1.0], 1e-12)
