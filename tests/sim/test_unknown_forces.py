import numpy as np
import pytest
import references as ref
from helpers import close

import simharness
from simharness.astro.propagation.trajectory import DRAG_SHARE, PUSH
from simharness.campaigns.spec.job import load
from simharness.sim import errors
from simharness.sim.scene import scene_of
from simharness.truth.draws import Trials

NOISY = {"model": "two-body", "acceleration_noise_m_s2": 1e-6, "acceleration_time_s": 4000}


def trials_of(index, **campaign):
    settings = load({"orbit": {"geo_lon_deg": -105}, **campaign}, solvers=False).settings
    return Trials(settings, np.array(index))


def test_the_random_forces_have_the_stated_sigma_and_correlation_time():
    truth = scene_of(
        trials_of(range(2000), dynamics=NOISY | {"model": "full", "drag_noise": 0.2})
    ).truth
    ends = np.full(2000, -4000.0), np.full((2000, 1), 4000.0)
    values = truth.random.forcing(1, (1, 2000), *ends).values
    close(values[..., PUSH].std() / 1e-9, 1, 0.03)
    close(values[..., DRAG_SHARE].std(), 0.2, 0.01)
    across_zero = np.corrcoef(values[:, 4, PUSH].ravel(), values[:, 12, PUSH].ravel())[0, 1]
    close(across_zero, np.exp(-1), 0.04)


def test_a_short_push_moves_the_satellite_by_half_a_t_squared():
    times = np.full((1, 1, 1), 400.0)
    pushed, plain = (
        scene_of(trials_of(range(1000), dynamics=x)).truth.states(times)
        for x in (NOISY, "two-body")
    )
    close((pushed - plain)[..., :3].std() / (0.5 * 1e-9 * 400**2), 1, 0.05)


def test_a_trials_path_depends_on_neither_its_chunk_nor_the_other_times():
    many = scene_of(trials_of(range(5), dynamics=NOISY)).truth.states(
        np.array([[[-9e3, 5e4, 9e4]]])
    )
    one = scene_of(trials_of([3], dynamics=NOISY)).truth.states(np.array([[[5e4]]]))
    assert (many[0, 3, 1] == one[0, 0, 0]).all() and (many[0, 2, 1] != one[0, 0, 0]).any()


def test_the_tracks_of_a_night_share_its_bias():
    plan = {"nights": 2, "night_hours": [21, 0, 3], "night_bias_arcsec": 2, "noise_arcsec": 0}
    scene = scene_of(trials := trials_of(range(1000), observations=plan))
    close(np.diff(scene.t_s[0, 0, scene.middles]) / 3600, [3, 3, 18, 3, 3], 1e-6)
    bias = np.degrees(errors.angle_error(trials, scene))[0].reshape(1000, 2, 9, 2) * 3600
    assert (bias == bias[:, :, :1]).all()
    close([bias.std(), np.mean(bias[:, 0] * bias[:, 1])], [2, 0], 0.25)


def ephemeris_campaign(path, times, **orbit):
    plan = {"tracks_at_s": times, "count": 1, "min_elevation_deg": -90}
    return {"orbit": {"ephemeris": str(path), **orbit}, "observations": plan}


def test_an_oem_is_truth_to_centimetres_and_is_not_interpolated_across_a_burn(tmp_path):
    start, dv = ref.state_from(6900, 0.01, 51.6, 30, 40, 50), [0, 0.01, 0]
    after = ref.kicked(ref.integrate(start, 2400), dv)
    lines = ["CCSDS_OEM_VERS = 2.0"]
    for t0, state in ((0, start), (2400, after)):
        lines += ["META_START", "OBJECT_NAME = A", "CENTER_NAME = EARTH", "REF_FRAME = GCRF"]
        lines += ["TIME_SYSTEM = UTC", "META_STOP"]
        for t in range(0, 2401, 240):
            values = " ".join(map(str, ref.integrate(state, t) if t else state))
            lines.append(f"{np.datetime64('2025-03-01T00:00:00') + t0 + t} {values}")
    (path := tmp_path / "a.oem").write_text("\n".join(lines))
    campaign = ephemeris_campaign(path, [1111, 2390, 2410, 5000])
    campaign["maneuvers"] = [{"at_s": 2400, "dv_rtn_m_s": [0, 10, 0]}]
    with pytest.warns(simharness.SimharnessWarning, match="1 of 4 sightings"):
        found = [x["r_km"] + x["v_km_s"] for x in simharness.simulate(campaign).truth["tracks"]]
    close(
        found,
        [ref.integrate(start, 1111), ref.integrate(start, 2390), ref.integrate(after, 10)],
        2e-5,
    )


def test_an_sp3_file_gives_spot_5s_published_state(shared):
    campaign = ephemeris_campaign(shared / "real/spot-5.sp3", [0])
    (track,) = simharness.simulate(campaign | {"epoch": "2010-06-21T23:55:26Z"}).truth["tracks"]
    close(track["r_km"], [1008.828280638, -411.221377756, -7129.01170427], 2e-4)
    close(track["v_km_s"], [-2.915400212, -6.827591115, -0.01882028], 2e-6)


@pytest.mark.filterwarnings("ignore:.*so far apart")
def test_an_sp3_file_is_earth_fixed_in_gps_time_and_a_changed_one_is_not_resumed(tmp_path):
    lines = ["#dP2025  3  1  0  0  0.00000000", "%c G  cc GPS ccc"]
    for hour in range(12):
        lines.append(f"*  2025  3  1 {hour:2}  0  0.00000000")
        lines += [
            f"P{name}{-10912.9:14.6f}{y:14.6f}{0:14.6f}"
            for name, y in (("C01", -40727.5), ("C02", 4e4))
        ]
    (path := tmp_path / "a.sp3").write_text("\n".join([*lines, "EOF"]))
    with pytest.raises(simharness.InputError, match="2 satellites"):
        simharness.simulate(ephemeris_campaign(path, [0]))
    campaign = ephemeris_campaign(path, [20000], satellite="C01")
    (track,) = simharness.simulate(campaign).truth["tracks"]
    assert track["epoch"] == "2025-03-01T05:33:02.000000Z"  # GPS time is 18 s ahead of UTC
    same = {"orbit": {"geo_lon_deg": -105}, "epoch": track["epoch"]}
    close(track["r_km"], simharness.simulate(same).truth["tracks"][0]["r_km"], 0.1)
    campaign |= {"trials": 2, "observations": {"tracks_at_s": [20000]}}
    simharness.run(campaign, out=tmp_path / "run", plots=False)
    path.write_text(path.read_text().replace("-10912.9", "-10913.9"))
    with pytest.raises(simharness.InputError, match="sha256"):
        simharness.run(campaign, out=tmp_path / "run", plots=False)
