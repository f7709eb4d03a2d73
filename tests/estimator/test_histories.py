"""Burns in element sets, ephemerides and position fixes."""

import numpy as np
import pytest
import references as ref
from element_sets import history, tle
from helpers import close, quietly, strict_json
from matplotlib import dates
from sgp4.api import Satrec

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
    close([result.total_dv_m_s, result.totals["along_track_m_s"]], [0.03, 0.01], 1e-3)
    height, inclination, _, running = result.plot().axes
    assert [x.get_ylabel() for x in (height, running)] == ["mean height (km)", "Δv (m/s)"]
    close(height.lines[0].get_ydata(), 769, 1.0)
    close(inclination.lines[0].get_ydata(), 98, 1e-3)
    close([x.get_ydata()[-1] for x in running.lines], [0.03, 0.01], 1e-3)
    assert dates.num2date(height.lines[0].get_xdata()[0]).date().isoformat() == "2024-03-01"
    assert "1, of 2024-05-10T06:00" in result.warnings[0]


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


def found_in(tmp_path, sets):
    (tmp_path / "a.tle").write_text("".join(sets))
    return quietly(simharness.reconstruct, tmp_path / "a.tle")


def followed(days, elements_at, seed=0):
    """Sets whose angles run on by SGP4's rates. ``elements_at`` gives a, e and i for a day."""
    rng, angles, sets = np.random.default_rng(seed), np.array([40.0, 90.0, 0.0]), []
    for day, later in zip(days, [*days[1:], days[-1]], strict=True):
        (a, e, i), (raan, argp, anomaly) = elements_at(day), angles
        off = rng.normal(size=3) * [3e-4, 1e-4, 1e-3]
        sets.append(tle(12345, day, a + off[0], i + off[1], raan, anomaly + off[2], e, argp))
        for part in np.linspace(day, later, 9)[1::2]:
            a, e, i = elements_at(part)
            x = Satrec.twoline2rv(*tle(12345, part, a, i, 0, 0, e).splitlines())
            angles = angles + np.degrees([x.nodedot, x.argpdot, x.mdot]) * 360 * (later - day)
    return sets


def test_a_fall_through_the_air_is_decay_and_no_burn(tmp_path):
    """In air of one scale height, 45 km, that knows nothing of the weather."""
    sets = followed(np.arange(0, 58.6, 0.5), lambda t: (6778 + 45 * np.log(1 - t / 59.2), 1e-3, 52))
    result = found_in(tmp_path, sets)
    assert not result.burns and "decaying" in result.warnings[0]


def test_a_pair_of_burns_that_keeps_the_period_gives_a_bound_and_its_gap(tmp_path):
    days = np.delete(np.arange(0, 60, 0.5), range(61, 70))
    result = found_in(tmp_path, followed(days, lambda t: (7150, 1e-3 + 1e-3 * (t > 32), 98)))
    (burn,) = result.burns
    assert burn.status == Status.AMBIGUOUS and burn.dv_interval_m_s[1] == np.inf
    assert 0.9 < result.total_dv_m_s / (7466 * 1e-3 / 2) <= 1
    close([Epoch.parse(x).since(START) / 86400 for x in burn.epoch_window], [30, 35], 1e-3)


def test_a_change_of_plane_gives_its_size(tmp_path):
    sets = followed(np.arange(0, 60, 0.5), lambda t: (7150, 1e-3, 98 + 0.02 * (t > 30.2)))
    (burn,) = found_in(tmp_path, sets).burns
    close(burn.dv_rtn_m_s, [0, 0, 7466 * np.radians(0.02)], 0.05)


def test_a_geo_plane_that_never_tilts_is_held_by_thrust(tmp_path):
    """The Sun and the Moon tilted a free orbit by 0.95 deg a year in 2024: 51 m/s to undo."""
    (burn,) = found_in(tmp_path, followed(np.arange(0, 90.0), lambda t: (42165, 1e-4, 0.01))).burns
    close(burn.duration_s / 86400, 89, 2)
    assert burn.dv_m_s == pytest.approx(51 * 89 / 365, rel=0.06)


def test_burns_too_small_to_be_sure_of_support_one_another_in_a_cycle(tmp_path):
    regular = {8.3 + 10 * k: 0.0016 for k in range(7)}
    burns = found_in(tmp_path, history(12345, 160, regular)).burns
    (alone,) = found_in(tmp_path, history(12345, 160, {38.3: 0.0016})).burns
    close(days_of(burns), list(regular), 0.3)
    close([x.repeats["every_s"] / 86400 for x in burns], 10, 0.3)
    assert (alone.status, alone.repeats, burns[3].status) == (Status.AMBIGUOUS, None, Status.OK)


def test_a_burn_before_the_last_set_is_not_ok(tmp_path):
    burns = found_in(tmp_path, history(12345, 80, {38.9: 0.05})).burns
    assert [x.status for x in burns] == [Status.AMBIGUOUS]


def test_a_neighbour_that_is_followed_for_days_is_set_aside(tmp_path):
    sets, other = history(12345, 120, {}), history(12345, 120, {0.0: 0.01}, 1)
    result = found_in(tmp_path, sets[:60] + other[60:70] + sets[70:])
    assert not result.burns and "were left out: 10," in result.warnings[0]


def omm_table(sets, decimals=8):
    header = "NORAD_CAT_ID,EPOCH,MEAN_MOTION,ECCENTRICITY,INCLINATION,RA_OF_ASC_NODE,"
    rows = [header + "ARG_OF_PERICENTER,MEAN_ANOMALY,BSTAR\n"]
    for one, two in map(str.splitlines, sets):
        epoch = START.iso(86400 * (float(one[20:32]) - 61)).rstrip("Z")
        angles = ",".join(two[k : k + 8].strip() for k in (8, 17, 34, 43))
        rows.append(f"12345,{epoch},{float(two[52:63]):.{decimals}f},0.{two[26:33]},{angles},0\n")
    return rows


def test_rounded_digits_make_no_burn(tmp_path):
    assert not found_in(tmp_path, omm_table(history(12345, 240, {}), 4)).burns


@pytest.mark.parametrize("order", [1, -1])
def test_joined_histories_are_read_whole(tmp_path, order):
    sets = history(12345, 160, BURNS)
    result = found_in(tmp_path, sum([sets[:80], omm_table(sets[80:])][::order], []))
    close(days_of(result.burns), list(BURNS), 0.1)


def test_an_ephemeris_that_sgp4_made_says_so_and_gives_its_set_back(cli, tmp_path):
    (tmp_path / "a.tle").write_text(lines := tle(12345, 0, 6900, 97, 40, 0, 1e-3, bstar=5e-4))
    cli("propagate", "a.tle", "--seconds", 90_000, "--step", 180, "--out", "a.oem")
    result = quietly(simharness.reconstruct, "a.oem")
    assert not result.burns and result.burn_probability == 0 and "SGP4 made" in result.warnings[0]
    assert result.element_set["tle"][1][7:63] == lines.splitlines()[1][7:63]
