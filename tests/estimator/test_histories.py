"""Burns in element sets, ephemerides and position fixes."""

import numpy as np
import references as ref
from element_sets import history, tle
from helpers import close, quietly, strict_json

import simharness
from simharness import Status
from simharness.astro.earth.time import Epoch

START, BURNS = Epoch.parse("2024-03-01T00:00:00Z"), {20.3: 0.02, 55.8: -0.01}


def days_of(burns):
    return [Epoch.parse(x.epoch).since(START) / 86400 for x in burns]


def test_a_shuffled_history_with_repeats_and_a_stray_set_gives_its_burns(tmp_path):
    sets = history(12345, 160, BURNS)
    sets += [*sets[:20], tle(12345, 70.25, 7190, 97, 200, 10)]
    (tmp_path / "a.tle").write_text("".join(np.random.default_rng(0).permutation(sets)))
    result = quietly(simharness.reconstruct, tmp_path / "a.tle")
    close(days_of(result.burns), list(BURNS), 0.1)
    close([x.dv_rtn_m_s[1] for x in result.burns], list(BURNS.values()), 5e-4)
    assert all(
        x.status == Status.OK and x.sigma_rtn_m_s[0] > x.sigma_rtn_m_s[1] for x in result.burns
    )
    assert all(x.stat().st_size > 10_000 for x in result.plot(tmp_path / "a.png"))


def test_a_file_of_several_histories_gives_each_and_a_quiet_one_has_no_burn(cli, tmp_path):
    sets = history(11111, 80, {20.3: 0.02}) + history(22222, 80, {}, 1) + history(33333, 2, {})
    (tmp_path / "a.tle").write_text("".join(sets))
    found = strict_json(cli("reconstruct", "a.tle", "--json", "--workers", 1).out)["objects"]
    assert [(len(x["burns"]), x["status"]) for x in found] == [
        (1, "ok"),
        (0, "ok"),
        (0, "no_solution"),
    ]


def test_too_few_sets_and_a_damaged_line_are_refused_with_their_place(cli, tmp_path):
    sets = history(12345, 40, {})
    (tmp_path / "few.tle").write_text("".join(sets[:3]))
    sets[10] = sets[10][:85] + "x" + sets[10][86:]
    (tmp_path / "bad.tle").write_text("".join(sets))
    few, bad = cli("reconstruct", "few.tle"), cli("reconstruct", "bad.tle")
    assert few.code == bad.code == 2 and "few.tle:1" in few.err and "bad.tle:2" in bad.err


def test_fixes_made_by_scipy_give_their_burn():
    t_s, state = np.arange(0, 30_000, 120.0), ref.state_from(7200, 0.01, 60, 10, 20, 30)
    before = ref.ellipse(state, t_s)
    kicked = ref.kicked(ref.ellipse(state, np.array([14_000.0]))[0], [0, 5e-4, 2e-4])
    r = np.where((t_s < 14_000)[:, None], before, ref.ellipse(kicked, t_s - 14_000))[:, :3]
    r += 0.003 * np.random.default_rng(0).normal(size=r.shape)
    (found,) = simharness.reconstruct(
        {"t_s": t_s, "x_km": r[:, 0], "y_km": r[:, 1], "z_km": r[:, 2]}
    ).burns
    close([*found.dv_rtn_m_s, found.t_s / 1000], [0, 0.5, 0.2, 14], 0.02)


def test_an_ephemeris_gives_an_element_set_that_follows_it(cli, tmp_path):
    (tmp_path / "a.tle").write_text(tle(12345, 0, 7150, 98, 40, 0))
    cli(
        "propagate",
        "a.tle",
        "--dynamics",
        "precise",
        "--seconds",
        30_000,
        "--step",
        120,
        "--out",
        "a.oem",
    )
    assert cli("fit", "a.oem", "--out", "b.tle").code == 0
    when = "2024-03-01T08:00:00Z"
    one, two = (
        quietly(simharness.propagate, file=x, to=when).final.r_km for x in ("a.oem", "b.tle")
    )
    assert np.linalg.norm(one - two) < 2
