"""The precise model against satkit's gravity, pymsis's density and a real orbit."""

import gzip
from importlib.resources import files

import numpy as np
import pymsis
import pytest
import references as ref
from helpers import close
from scipy.special import gammaln, lpmv

import simharness
from simharness.astro.constants import EARTH_RATE
from simharness.astro.earth.frames import frame_axes, to_gcrf
from simharness.astro.earth.sites import earth_fixed
from simharness.astro.earth.time import Epoch
from simharness.astro.forces.geopotential import FIELD_MU, FIELD_RADIUS
from simharness.astro.propagation.dynamics import Dynamics

WHEN = "2024-02-20T10:00:00"
EPOCH = Epoch.parse(WHEN)
PLACES = np.array(
    [
        [90, 0, 5e5],
        [-90, 0, 4e5],
        [0, 10, 3e5],
        [47, -120, 6.3e5],
        [-33, 77, 8.1e5],
        [62, 170, 4.4e5],
    ]
)
SPOT_5 = [1008.828280638, -411.221377756, -7129.01170427, -2.915400212, -6.827591115, -0.01882028]


def felt(**settings):
    """Earth-fixed positions, and there the whole acceleration and the drag of 1 m^2/kg."""
    dynamics, t_s = Dynamics("precise", epoch=EPOCH, **settings), np.zeros(len(PLACES))
    fixed, local = earth_fixed(PLACES)
    states = to_gcrf("ITRF", EPOCH, t_s, np.hstack([fixed, 7.6 * local[:, 0]]))
    total, drag = dynamics.accelerations(dynamics.orbits(states[0]), t_s, states)
    return fixed, total @ frame_axes("ITRF", EPOCH, t_s)[0].T, drag


def gravity(degree):
    fixed, total, _ = felt(degree=degree, without=("sun", "moon", "radiation", "drag"))
    return fixed, total


def test_gravity_agrees_with_satkit_at_the_poles_too():
    import satkit

    fixed, total = gravity(40)
    model = satkit.gravmodel.egm2008
    theirs = [satkit.gravity(1000 * r, model=model, degree=40, order=40) for r in fixed]
    close(1000 * total, theirs, 2e-8)  # m/s^2. Degree 40 alone gives 1e-6


def test_gravity_to_degree_70_is_the_gradient_of_scipys_legendre_series():
    packed = files("simharness.astro.forces").joinpath("data/egm2008.txt.gz").read_bytes()
    rows = np.array(gzip.decompress(packed).split(), float).reshape(-1, 4)
    n, m, c, s = rows[(rows[:, 0] > 40) & (rows[:, 0] <= 70)].T
    norm = np.sqrt((2 - (m == 0)) * (2 * n + 1) * np.exp(gammaln(n - m + 1) - gammaln(n + m + 1)))

    def potential(r):
        radius, lon = np.linalg.norm(r), np.arctan2(r[1], r[0])
        waves = (
            (-1) ** m
            * norm
            * lpmv(m, n, r[2] / radius)
            * (c * np.cos(m * lon) + s * np.sin(m * lon))
        )
        return FIELD_MU / radius * ((FIELD_RADIUS / radius) ** n * waves).sum()

    (fixed, high), (_, low) = gravity(70), gravity(40)
    for r, ours in zip(fixed, high - low, strict=True):
        theirs = [(potential(r + e) - potential(r - e)) / 2 for e in np.eye(3)]
        close(ours, theirs, 1e-3 * np.linalg.norm(theirs))


@pytest.mark.parametrize("f107, ap", [(80, 4), (190, 40)])
def test_density_agrees_with_pymsis_at_the_poles_too(f107, ap):
    _, _, drag = felt(f107=f107, ap=ap)
    ours = np.linalg.norm(drag, axis=1) / (500 * 7.6**2)
    (lat, lon, height), ones = PLACES.T, np.ones(len(PLACES))
    theirs = pymsis.calculate(
        np.full(len(PLACES), np.datetime64(WHEN)), lon, lat, height / 1000,
        f107 * ones, f107 * ones,
        np.full((len(PLACES), 7), ap), version=0, geomagnetic_activity=-1,
    )[:, 0]  # fmt: skip
    close(ours / theirs, 1, 0.04)


def test_a_day_of_spot_5_is_predicted_to_ten_metres():
    found = simharness.propagate(SPOT_5, 86400, dynamics="precise", epoch="2010-06-21T23:55:26Z")
    assert np.linalg.norm(found.final.r_km - [-2175.347989, -6378.633346, -2559.307076]) < 0.01


def test_a_date_past_the_weather_table_says_so_unless_values_or_a_file_are_given(tmp_path):
    def end(**settings):
        dynamics = {"model": "precise", "degree": 4, **settings}
        state = ref.state_from(6750, 0, 51, 0, 0, 0)
        return simharness.propagate(state, 6000, dynamics=dynamics, epoch="2040-01-10").final.r_km

    with pytest.warns(simharness.SimharnessWarning) as caught:
        typical = end()
    assert any("typical values" in str(x.message) for x in caught)
    days = np.arange("2039-11-01", "2040-03-01", dtype="datetime64[D]")
    header = "DATE,F10.7_OBS," + ",".join(f"AP{k}" for k in range(1, 9))
    (path := tmp_path / "SW-All.csv").write_text(
        "\n".join([header, *(f"{x},220" + ",30" * 8 for x in days)])
    )
    with pytest.warns(simharness.SimharnessWarning) as caught:
        given, filed = end(f107=220, ap=30), end(space_weather=str(path))
    assert not any("typical values" in str(x.message) for x in caught)
    close(given, filed, 1e-9)
    assert np.linalg.norm(given - typical) > 0.05


@pytest.mark.parametrize("model", ["two-body", "precise"])
def test_a_geo_satellite_stays_over_its_longitude(model):
    plan = {"tracks_at_s": [0, 4 * np.pi / EARTH_RATE]}
    campaign = {"orbit": {"geo_lon_deg": -105}, "dynamics": model, "observations": plan}
    for track in simharness.simulate(campaign).truth["tracks"]:
        x, y, _ = frame_axes("ITRF", Epoch.parse(track["epoch"]), np.zeros(1))[0] @ track["r_km"]
        close(np.degrees(np.arctan2(y, x)), -105, 0.06)
