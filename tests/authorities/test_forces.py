"""Each force of `full`, against a published fact or a textbook formula."""

import numpy as np
import pytest
import references as ref

from simharness.astro.earth.frames import to_gcrf
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import FORCES, Dynamics
from simharness.astro.twobody.elements import to_elements

DAY, EPOCH = 86400.0, Epoch.parse("2000-03-20T07:35:00Z")  # an equinox: the Sun is along x


def only(*forces, epoch=EPOCH, **coefficients):
    return Dynamics("full", tuple(set(FORCES) - set(forces)), epoch=epoch, **coefficients)


def history(dynamics, state, days, count=400):
    t_s = np.linspace(0, days * DAY, count)
    return t_s, to_elements(dynamics.states(dynamics.orbits(state[None]), 0.0, t_s[None])[0])


def pull(dynamics, state):
    def total(model):
        return model.accelerations(model.orbits(state[None])[0], np.zeros(1), state[None])[0][0]

    return total(dynamics) - total(only())


def test_j2_turns_a_sun_synchronous_node_once_a_year():
    t_s, elements = history(
        only("j2"), ref.state_from(7087.3, 0, 98.19, 10, 0, 0), 5
    )  # 700 km mean
    assert np.degrees(np.polyfit(t_s, elements[:, 3], 1)[0]) * DAY == pytest.approx(
        0.9856, rel=0.005
    )


@pytest.mark.parametrize("degree, coefficient", [(3, -2.5327e-6), (4, -1.6196e-6)])
def test_j3_and_j4_are_the_gradients_of_their_potentials(degree, coefficient):
    def potential(r):
        size = np.linalg.norm(r)
        legendre = np.polynomial.Legendre.basis(degree)(r[2] / size)
        return -ref.MU / size * coefficient * (ref.RADIUS / size) ** degree * legendre

    state = ref.state_from(7000, 0, 60, 20, 0, 50)
    expected = [
        (potential(state[:3] + step) - potential(state[:3] - step)) / 2 for step in np.eye(3)
    ]
    assert pull(only(f"j{degree}"), state) == pytest.approx(
        expected, abs=1e-3 * np.linalg.norm(expected)
    )


@pytest.mark.parametrize("stable_deg", [75, -105])
def test_geo_swings_about_the_stable_longitudes(stable_deg):
    def eastward(lon_deg):
        fixed = 42164 * np.array(
            [[np.cos(np.radians(lon_deg)), np.sin(np.radians(lon_deg)), 0, 0, 0, 0]]
        )
        state = to_gcrf("ITRF", EPOCH, np.zeros(1), fixed)[0]
        return pull(only("tesseral"), state) @ ref.unit(state[3:])

    # An eastward pull raises the orbit, which then drifts west.
    assert eastward(stable_deg - 1) < 0 < eastward(stable_deg + 1)
    assert np.degrees(3 * eastward(stable_deg + 45) / 42164) * DAY**2 == pytest.approx(
        0.0017, rel=0.05
    )


@pytest.mark.parametrize(
    "forces, degrees", [(("sun", "moon"), 0.85), (("sun",), 0.27), (("moon",), 0.58)]
)
def test_geo_inclination_drift_in_a_year(forces, degrees):
    mean_moon = Epoch.parse("2001-05-01T00:00:00Z")  # its node is then halfway through its swing
    _, elements = history(
        only(*forces, epoch=mean_moon), ref.state_from(42164, 0, 0, 0, 0, 0), 365.25, 2
    )
    assert np.degrees(elements[-1, 2]) == pytest.approx(degrees, rel=0.05)


def test_sunlight_pushes_with_the_solar_constant_except_in_shadow():
    dynamics = only("radiation", radiation_m2_kg=0.05)
    expected = -1361 / 299792458 / 0.996**2 * 0.05 / 1000
    assert pull(dynamics, ref.state_from(42164, 0, 0, 0, 0, 90)) == pytest.approx(
        [expected, 0, 0], abs=0.01 * -expected
    )
    assert not pull(dynamics, ref.state_from(42164, 0, 0, 0, 0, 180)).any()


def test_drag_lowers_an_orbit_as_the_density_at_400_km_implies():
    a, density_kg_m3 = ref.RADIUS + 400, 3.725e-12  # CIRA-72
    t_s, elements = history(only("drag", drag_m2_kg=0.01), ref.state_from(a, 0, 0, 0, 0, 0), 1)
    still_air = -density_kg_m3 * 0.01 * 1000 * np.sqrt(ref.MU * a)
    expected = still_air * (1 - ref.SPIN * a / np.sqrt(ref.MU / a)) ** 2
    assert np.polyfit(t_s, elements[:, 0], 1)[0] == pytest.approx(expected, rel=0.02)
