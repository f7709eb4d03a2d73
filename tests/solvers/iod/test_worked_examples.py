import numpy as np
import pytest
import references as ref
from helpers import close, quietly, sightings

import simharness
from simharness import Status
from simharness.astro.earth.sites import directions
from simharness.solvers.iod.gibbs import gibbs_velocity
from simharness.solvers.iod.herrick_gibbs import herrick_gibbs_velocity
from simharness.solvers.iod.lambert import transfers
from simharness.solvers.registry import find_solver

EXACT = ["gauss", "double-r", "gooding", "batch", "auto"]
VALLADO = sightings(
    [0, 480, 720],
    directions(*np.radians([[0.939913, 45.025748, 67.886655], [18.667717, 35.664741, 36.996583]])),
    [[4054.881, 2748.195, 4074.237], [3956.224, 2888.232, 4074.364], [3905.073, 2956.935, 4074.43]],
)


def state(name, obs, **options):
    return find_solver(name)(obs, **options).state[0]


def curtis_site(lat_deg, height, sidereal_deg):
    lat, angle, flat = np.radians(lat_deg), np.radians(sidereal_deg), 1 / 298.26
    normal = 6378 / np.sqrt(1 - (2 * flat - flat**2) * np.sin(lat) ** 2)
    level = (normal + height) * np.cos(lat)
    return [
        level * np.cos(angle),
        level * np.sin(angle),
        (normal * (1 - flat) ** 2 + height) * np.sin(lat),
    ]


def test_vallado_7_2_classical():
    close(state("gauss-series", VALLADO)[:3], [6313.37813, 5247.50563, 6467.70716], 1e-3)
    close(state("gibbs", VALLADO)[3:], [-4.185488, 4.788493, 1.721715], 2e-6)


@pytest.mark.parametrize("name", EXACT)
def test_vallado_7_2_exact(name):
    close(state(name, VALLADO)[:3], [6356.397459, 5290.563645, 6511.386963], 2e-6)
    close(state(name, VALLADO)[3:], [-4.172963769, 4.776450669, 1.720193376], 2e-9)


def test_curtis_5_11_and_5_12():
    lines = directions(*np.radians([[43.5365, 54.4196, 64.3178], [-8.78334, -12.0739, -15.1054]]))
    obs = sightings(
        [0, 118.104, 237.577], lines, [curtis_site(40, 1, x) for x in (44.5065, 45, 45.4992)]
    )
    classical, refined = state("gauss-series", obs, mu=398600), state("gauss", obs, mu=398600)
    close(classical[:3], [5659.03295, 6533.74438, 3270.15445], 1e-5)
    close(classical[3:], [-3.879705, 5.115646, -2.239703], 1e-6)
    close(refined[:3], [5662.04, 6537.95, 3269.05], 0.01)
    close(refined[3:], [-3.88542, 5.12141, -2.2434], 2e-5)


@pytest.mark.parametrize(
    "mu, r, v, tolerance",
    [
        (
            398600.4415,
            [[0, 0, 6378.1363], [0, -4464.696, -5102.509], [0, 5740.323, 3189.068]],
            [0, 5.531147205, -5.191806413],
            1e-8,
        ),
        (
            398600,
            [[-294.32, 4265.1, 5986.7], [-1365.4, 3637.6, 6346.8], [-2940.3, 2473.7, 6555.8]],
            [-6.2176, -4.01237, 1.59915],
            1e-4,
        ),
    ],
)
def test_gibbs(mu, r, v, tolerance):
    close(gibbs_velocity(np.array([r]), np.array([[0.0, 1, 2]]), mu)[0], v, tolerance)


def test_vallado_7_4_herrick_gibbs():
    r = [
        [3419.85564, 6019.82602, 2784.60022],
        [2935.91195, 6326.18324, 2660.59584],
        [2434.95202, 6597.38674, 2521.52311],
    ]
    found = herrick_gibbs_velocity(np.array([r]), np.array([[0, 76.48, 153.04]]), 398600.4415)
    close(found[0], [-6.441557228, 3.777559607, -1.720567560], 1e-8)


@pytest.mark.parametrize("name", ["gibbs", "herrick-gibbs"])
def test_positions_out_of_plane_are_refused(name):
    r = np.array([[6061.254527, -105.799591, 3500], [7000, 0, 0], [6998.933866, 122.166845, 0]])
    lines = r - (sites := ref.site_at([0, 500, 516]))
    ranges = {"range_km": np.linalg.norm(lines, axis=1)[None], "sigma_range_km": np.zeros((1, 3))}
    found = find_solver(name)(sightings([0, 500, 516], lines, sites, **ranges))
    assert found.status[0] == Status.DEGENERATE and np.isnan(found.state).all()


def test_curtis_5_10_site_track(tmp_path):
    (file := tmp_path / "one.csv").write_text(
        "t_s,sidereal_deg,site_lat_deg,range_km,range_rate_km_s,az_deg,az_rate_deg_s,el_deg,el_rate_deg_s\n"
        "0,300,60,2551,0,90,0.113,30,0.05651\n"
    )
    found = quietly(simharness.solve, file, "site-track").tracks[0].state
    close(found.r_km, [3830.68, -2216.47, 6605.09], 0.15)  # Curtis's Earth is 137 m smaller
    close(found.v_km_s, [1.50357, -4.56099, -0.291536], 2e-5)


@pytest.mark.parametrize(
    "mu, r, seconds, way, v, tolerance",
    [
        (
            398600,
            [[5000, 10000, 2100], [-14600, 2500, 7000]],
            3600,
            0,
            [-5.99249, 1.92536, 3.24564],
            1e-5,
        ),
        (398600.4, [[10000, 0, 0], [8000, -5000, 0]], 7200, 0, [5.85488104, -1.74457682, 0], 1e-7),
        (398600.4, [[10000, 0, 0], [8000, -5000, 0]], 7200, 1, [0.36591277, 5.8228806, 0], 1e-7),
        (
            398600.4415,
            [[6720, 0, 0], [0, -11558.4, 0]],
            35427.879863,
            1,
            [0, 10.100630280, 0],
            1e-8,
        ),
    ],
)
def test_lambert(mu, r, seconds, way, v, tolerance):
    close(
        transfers(np.array([r], float), np.array([seconds], float), 0, mu)[0, way, 3:], v, tolerance
    )


def test_every_lambert_orbit_over_revolutions_arrives():
    r = np.array([[7000.0, 500, 100], [-3000, 8000, 2000]])
    found = transfers(r[None], np.array([30000.0]), 3)[0]
    assert len(np.unique(found.round(6), axis=0)) == 14
    close([ref.ellipse(x, 30000.0)[0, :3] for x in found], [r[1]] * 14, 1e-6)
