import numpy as np
import pytest
import references as ref
from helpers import MEO, block, close, run

import simharness
from simharness import Status
from simharness.astro.twobody.elements import to_elements
from simharness.truth.populations import POPULATIONS


@pytest.mark.parametrize("name", POPULATIONS)
def test_populations_are_in_view_and_in_their_regime(name):
    sim, obs = block(300, name, observations={"spacing_s": 10})
    a, e, i = to_elements(sim.states[0, :, 1])[:, :3].T
    assert obs.made().all()
    for values, (low, high) in zip(
        (a * (1 - e), e, np.degrees(i)), POPULATIONS[name], strict=False
    ):
        assert low <= values.min() < values.max() <= high


def test_draws_have_their_distributions():
    orbit = MEO | {
        "a_km": {"normal": [26000, 50]},
        "e": {"log_uniform": [1e-4, 1e-2]},
        "i_deg": {"uniform": [50, 62]},
    }
    a, e, i = to_elements(block(5000, orbit)[0].states[0, :, 1])[:, :3].T
    found = [a.mean(), a.std(), np.log10(e).mean(), np.degrees(i).std()]
    assert found == pytest.approx([26000, 50, -3, 12**0.5], rel=0.03)


def test_burns_are_in_the_frame_of_the_orbit_before_them():
    burns = [{"at_s": 900, "dv_rtn_m_s": [0, 0, 400]}, {"at_s": 300, "dv_rtn_m_s": [100, 200, 300]}]
    sim, obs = block(maneuvers=burns, observations={"tracks_at_s": [0, 600, 2000]})
    flown = ref.flown(
        ref.state_from(26560, 0.01, 55, 40, 0, 35),
        [[0.1, 0.2, 0.3, 300], [0, 0, 0.4, 900]],
        obs.t_s[0],
    )
    close(sim.states[0, 0], flown, 1e-7)


@pytest.mark.parametrize(
    "plan, times",
    [
        ({"offsets_s": [-10, 0, 50]}, [-10, 0, 50]),
        ({"spacing_s": 10, "spacing_ratio": 3}, [-10, 0, 30]),
        ({"spacing_periods": 0.01}, 0.02 * np.pi * np.sqrt(26560**3 / ref.MU) * np.arange(-1, 2)),
        ({"nights": 2, "count": 1}, 3600 * (108.8977 / 15 - 3) + np.array([0, 86400])),
    ],
)
def test_schedules(plan, times):
    close(block(observations=plan)[1].t_s[0], times, 1e-5)


def test_an_unseen_orbit_gets_its_next_pass_and_no_folder(tmp_path):
    hidden = MEO | {"nu_deg": 215}
    with pytest.raises(simharness.NoResultError, match="next pass") as error:
        run(tmp_path / "out", hidden)
    assert not (tmp_path / "out").exists()
    middle = float(str(error.value).split("put the track at ")[1].split()[0])
    assert block(orbit=hidden, observations={"tracks_at_s": [middle]})[1].made().all()


@pytest.mark.filterwarnings("ignore:1 of 2 tracks")
def test_an_orbit_that_hits_the_earth_is_not_visible_from_then_on(tmp_path):
    plan = {"tracks_at_s": [0, 45000], "min_elevation_deg": -90, "spacing_s": 600}
    with pytest.warns(simharness.SimharnessWarning, match="hits the Earth"):
        results = run(
            tmp_path,
            trials=3,
            maneuvers=[{"at_s": 1000, "dv_rtn_m_s": [0, -2000, 0]}],
            observations=plan,
        )
    assert results.trials.status.values[0].tolist() == [[Status.OK] * 3, [Status.NOT_VISIBLE] * 3]
