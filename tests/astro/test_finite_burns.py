import numpy as np
import pytest
import references as ref
from helpers import close
from scipy.integrate import solve_ivp

import simharness
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.layout import IN_GCRF, IN_RTN

LEO = ref.state_from(6900, 0.01, 51.6, 30, 40, 50)
DV, MIDDLE, DURATION = np.array([0.004, 0.02, -0.008]), 2000.0, 1500.0


def axes(state):
    radial, normal = state[:3], np.cross(state[:3], state[3:])
    rows = np.array([radial, np.cross(normal, radial), normal])
    return rows / np.linalg.norm(rows, axis=1)[:, None]


def flown(steering, end=5000.0):
    """By SciPy, from the definition of a finite burn."""
    held = axes(ref.integrate(LEO, MIDDLE))

    def rates(_, y):
        thrust = DV / DURATION @ (axes(y) if steering == "rtn" else held)
        return [*y[3:], *(thrust - ref.MU * y[:3] / np.linalg.norm(y[:3]) ** 3)]

    lit = ref.integrate(LEO, MIDDLE - DURATION / 2)
    cut = solve_ivp(rates, (0, DURATION), lit, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    return ref.integrate(cut, end - MIDDLE - DURATION / 2)


@pytest.mark.parametrize("steering", ["rtn", "inertial"])
def test_a_campaigns_finite_burn_agrees_with_scipy(steering):
    burn = {"at_s": MIDDLE, "dv_rtn_m_s": 1000 * DV, "duration_s": DURATION, "steering": steering}
    campaign = {
        "orbit": {"r_km": LEO[:3], "v_km_s": LEO[3:]},
        "maneuvers": [burn],
        "observations": {"tracks_at_s": [5000], "min_elevation_deg": -90},
    }
    truth = simharness.simulate(campaign).truth
    close(truth["tracks"][0]["r_km"], flown(steering)[:3], 1e-5)
    close(truth["burns"][0]["dv_m_s"], 1000 * np.linalg.norm(DV), 1e-9)


@pytest.mark.parametrize("steering", ["rtn", "inertial"])
def test_an_opms_finite_burn_is_flown_by_propagate_and_by_a_campaign(steering, tmp_path):
    dv = DV if steering == "rtn" else DV @ axes(ref.integrate(LEO, MIDDLE))
    names = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
    lines = [
        "CCSDS_OPM_VERS = 2.0", "CENTER_NAME = EARTH", "REF_FRAME = GCRF", "TIME_SYSTEM = UTC",
        "EPOCH = 2025-03-01T00:00:00", *(f"{k} = {x}" for k, x in zip(names, LEO, strict=True)),
        "MAN_EPOCH_IGNITION = 2025-03-01T00:20:50", f"MAN_DURATION = {DURATION}",
        f"MAN_REF_FRAME = {'RTN' if steering == 'rtn' else 'GCRF'}",
        *(f"MAN_DV_{k} = {x}" for k, x in enumerate(dv, 1)),
    ]  # fmt: skip
    (path := tmp_path / "burn.opm").write_text("\n".join(lines))
    close(simharness.propagate(file=path, seconds=5000).final.r_km, flown(steering)[:3], 1e-5)
    plan = {"tracks_at_s": [5000], "min_elevation_deg": -90}
    truth = simharness.simulate({"orbit": {"file": str(path)}, "observations": plan}).truth
    close(truth["tracks"][0]["r_km"], flown(steering)[:3], 1e-5)


@pytest.mark.parametrize("frame", [IN_RTN, IN_GCRF])
@pytest.mark.parametrize("t0", [0.0, 5000.0])
def test_finite_burn_partials_match_finite_differences(frame, t0):
    dynamics, times = Dynamics("j2"), np.array([[700.0, 2300.0, 9000.0]])
    orbit = dynamics.orbits(LEO[None], np.array([[*DV, MIDDLE, DURATION, frame]]))
    steps = np.array([1e-2] * 3 + [1e-5] * 3 + [0, 0] + [1e-5] * 3 + [0.5, 0.5, 0])
    ahead, behind = (dynamics.states(orbit + sign * np.diag(steps), t0, times) for sign in (1, -1))
    expected = np.moveaxis(ahead - behind, 0, 1) / 2
    found = dynamics.partials(orbit, t0, times)[1][0] * steps[:, None]
    for column in range(len(steps)):
        close(found[:, column], expected[:, column], 1e-4 * abs(expected[:, column]).max() + 1e-8)
