import numpy as np
import pytest
import references as ref
from helpers import close

import simharness
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import MODELS, Dynamics

EPOCH = Epoch.parse("2025-03-01T00:00:00Z")
LEO = ref.state_from(6900, 0.01, 51.6, 30, 40, 50)
BURNS = np.array([[0.002, 0.01, -0.004, 1500.0], [0.0, -0.003, 0.001, 4000.0]])


@pytest.mark.parametrize(
    "seconds, angles",
    [(1920, [-60.548873, 328.318156, 176.618446]), (36000, [-61.732454, 328.501821, 348.459269])],
)
def test_j2_drift_worked_example(seconds, angles):
    start = [7306.366136, 0.073401, 61.358702, -60.482192, 328.307809, 72.783287]
    dynamics = {"model": "j2-drift", "radius_km": 6378, "j2": 1.08263e-3}
    found = simharness.propagate(elements=start, seconds=seconds, dynamics=dynamics, mu=398600)
    close(list(found.final.elements.values())[3:], np.mod(angles, 360), 2e-6)


@pytest.mark.parametrize("seconds", [86400, -86400])
def test_j2_agrees_with_scipy_to_a_metre_over_a_day(seconds):
    found = simharness.propagate(LEO, seconds, dynamics="j2", step_s=86400).final.r_km
    assert np.linalg.norm(found - ref.integrate(LEO, seconds, j2=True)[:3]) < 1e-3


@pytest.mark.parametrize("a, e", [(6900, 0.01), (26560, 0.74)])
def test_the_integrator_holds_energy_and_momentum(a, e):
    state, seconds = ref.state_from(a, e, 63, 30, 270, 10), 4 * np.pi * np.sqrt(a**3 / ref.MU)
    r, v = np.hsplit(
        simharness.propagate(
            state, seconds, dynamics={"model": "j2", "without": ["j2"]}, step_s=seconds / 3
        ).states,
        2,
    )
    energy, momentum = (v * v).sum(1) / 2 - ref.MU / np.linalg.norm(r, axis=1), np.cross(r, v)
    close(energy / energy[0], 1, 1e-10)
    close((momentum - momentum[0]) / np.linalg.norm(momentum[0]), 0, 1e-10)


@pytest.mark.parametrize("model", ["two-body", "j2"])
def test_a_state_at_a_burn_is_after_it_and_a_backward_run_undoes_it(model):
    dynamics, j2 = Dynamics(model), model == "j2"
    first = ref.kicked(ref.integrate(LEO, 1500, j2), BURNS[0, :3])
    last = ref.integrate(ref.kicked(ref.integrate(first, 2500, j2), BURNS[1, :3]), 2000, j2)
    found = dynamics.states(dynamics.orbits(LEO[None], BURNS), 0.0, np.array([[1500.0, 6000.0]]))
    close(found[0], [first, last], 1e-6)
    close(
        dynamics.states(dynamics.orbits(last[None], BURNS), 6000.0, np.zeros((1, 1)))[0, 0],
        LEO,
        1e-5,
    )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("t0", [0.0, 5000.0])
def test_partials_match_finite_differences(model, t0):
    dynamics, times = Dynamics(model, epoch=EPOCH), np.array([[700.0, 3000.0, 9000.0]])
    orbit = dynamics.orbits(LEO[None], BURNS)
    steps = np.array([1e-2] * 3 + [1e-5] * 3 + [0.02, 0.02] + [1e-5, 1e-5, 1e-5, 0.5, 0, 0] * 2)
    ahead, behind = (dynamics.states(orbit + sign * np.diag(steps), t0, times) for sign in (1, -1))
    expected = np.moveaxis(ahead - behind, 0, 1) / 2
    found = dynamics.partials(orbit, t0, times)[1][0] * steps[:, None]
    # The precise model's partials leave out the field's higher terms.
    share, floor = (2e-3, 2e-6) if model == "precise" else (2e-4, 2e-8)
    for column in range(len(steps)):
        close(
            found[:, column], expected[:, column], share * np.abs(expected[:, column]).max() + floor
        )


def test_a_solid_earth_ends_an_orbit_that_dips_between_two_outputs():
    state, times = ref.state_from(8000, 0.21, 30, 0, 0, 180), np.array([[1000.0, 7000.0]])
    for dynamics in (Dynamics(), Dynamics("j2")):
        found = dynamics.states(dynamics.orbits(state[None]), 0.0, times, solid=True)[0, :, 0]
        assert np.isfinite(found[0]) and np.isnan(found[1])
