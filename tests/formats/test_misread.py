"""Inputs that are easily misread, each against its right value."""

import bz2
import gzip
import io
import json
import lzma
import zipfile

import erfa
import numpy as np
import pytest
from element_sets import tle
from helpers import ISS, close, quietly

import simharness
from simharness import InputError, read_observations
from simharness.astro.forces.space_weather import SpaceWeather
from simharness.formats.observations.sitelist import sites_of
from simharness.formats.text import read_bytes

PLAIN = "time,ra_deg,dec_deg\n2025-03-01T02:45:00Z,47.75153,17.99613\n"
TIME, RA, DEC = "K250301:024500000", "047.75153   ", "+17.99613   "
C_KM_S = 299_792.458


def read(text, **settings):
    return quietly(read_observations, io.StringIO(text), **settings)


def mpc(time=TIME, ra=RA, dec=DEC, kind="C"):
    return f"     99999    {kind}{time:17}{ra:12}{dec:12}{'':21}Z99\n"


def assert_same(one, two, angle=1e-8, seconds=1e-3):
    close(one.direction, two.direction, angle)
    close(one.site_km, two.site_km, 0.02)
    close(one.t_s + one.epoch.since(two.epoch), two.t_s, seconds)


@pytest.fixture(scope="module")
def plain():
    return read(PLAIN, site="psudo", astrometry="catalogue")


@pytest.mark.parametrize(
    "line",
    [
        mpc(ra="03.183435333"),
        mpc(ra="047 45 05.51"),
        mpc(ra="031100367200", dec="+17594606800"),
        mpc(ra="03 11.006120"),
        mpc(time="2460735.614583333"),
        mpc(time="M060735.114583333"),
        "#toffset 2.5\n" + mpc(time="K250301:024457500"),
        "#suppress_obs\n" + mpc(ra="100.0") + "#include_obs\n" + mpc(),
    ],
)
def test_find_orb_s_forms(plain, line):
    assert_same(read(line, site="psudo"), plain, 2e-8)


def test_find_orb_s_equinoxes_and_sigmas(plain):
    ra, dec = np.radians([47.75153, 17.99613])
    old = {
        1950: erfa.fk54z(ra, dec, 2025.16)[:2],
        2025: erfa.c2s(erfa.pmat76(*erfa.epj2jd(2025.0)) @ erfa.s2c(ra, dec)),
    }
    for year, (a, d) in old.items():
        line = mpc(ra=f"{np.degrees(a):012.8f}", dec=f"{np.degrees(d):+012.8f}")
        found = read(f"#coord epoch {year}\n#Posn sigma 0.3\n{line}", site="psudo")
        assert_same(found, plain, 2e-8)
        close(np.degrees(found.sigma_rad) * 3600, 0.3, 1e-9)
    with pytest.raises(InputError, match=":1: .*coord epoch"):
        read("#coord epoch apparent\n" + mpc(), site="psudo")


def test_a_rover_that_was_converted_from_ades_keeps_its_place(plain):
    second = f"     99999    w{TIME}1 251.102300 +31.946600     0{'':16}Z99\n"
    assert_same(read(mpc(kind="W") + second), plain)


def ades(**fields):
    fields = {"stn": "247", "obsTime": "2025-03-01T02:45:00Z", "sys": "WGS84", "ctr": 399} | fields
    fields = {"pos1": 251.1023, "pos2": 31.9466, "pos3": 0} | fields
    return "\n".join("|".join(map(str, row)) for row in (fields, fields.values()))


def test_ades_sites_offsets_and_correlations(plain):
    x, y, z = erfa.gd2gc(1, 0, np.radians(31.9466), 0) / 1000
    sky = {"ra": 47.75153, "dec": 17.99613}
    assert_same(read(ades(**sky, sys="ITRF", pos2=x, pos3=z)), plain)
    east = 0.001 * 3600 * np.cos(np.radians(17.99613))
    assert_same(read(ades(raStar=47.75053, decStar=17.99513, deltaRA=east, deltaDec=3.6)), plain)
    tilted = read(ades(**sky, rmsRA=1, rmsDec=2, rmsCorr=0.9)).sigma_rad
    close(np.degrees(tilted) * 3600, np.linalg.eigvalsh([[1, 1.8], [1.8, 4]])[-1] ** 0.5, 1e-9)
    with pytest.raises(InputError, match="offsets from another body"):
        read(ades(obsCenter="Moon", deltaRA=1, deltaDec=1))


@pytest.mark.parametrize(
    "text",
    [
        "999  10.000000.708293+0.703552Somewhere",
        "999  10.0000 0.70829 +0.70355 Somewhere",
        "999  10.0000  0.70829  +0.70355  Somewhere",
        "<pre>\n999  10.000000 0.70829300 +0.70355200 Somewhere\n</pre>",
        json.dumps({"250": {}, "999": {"Longitude": 10, "cos": 0.708293, "sin": 0.703552}}),
    ],
)
def test_every_layout_of_the_mpc_s_list(tmp_path, text):
    (tmp_path / "codes").write_text(text)
    site = sites_of(tmp_path / "codes")["999"]
    close([site.lat_deg, site.lon_deg, site.alt_m / 1e5], [45, 10, 0], 1e-3)


def test_no_site_is_not_greenwich_and_no_height_is_said(caplog):
    with pytest.raises(InputError, match="no site is given"):
        read(PLAIN, sites={"000": "51.5,0,0"})
    with caplog.at_level("INFO", "simharness"):
        read(PLAIN, site="31.9,-108.9")
    assert "0 m" in caplog.text


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", data)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed_files_are_read_within_the_limit(tmp_path, plain, pack):
    (path := tmp_path / "a").write_bytes(pack(PLAIN.encode()))
    assert_same(read_observations(path, site="psudo", astrometry="catalogue"), plain)
    path.write_bytes(pack(b" " * 100_000))
    with pytest.raises(InputError, match="limit"):
        read_bytes(path, 10_000)
    path.write_bytes(pack(PLAIN.encode())[:-30])
    with pytest.raises(InputError):
        read_observations(path, site="psudo")


def tdm(meta, data):
    head = "CCSDS_TDM_VERS = 2.0\nMETA_START\nTIME_SYSTEM = UTC\nPARTICIPANT_1 = PSUDO\n"
    return f"{head}PARTICIPANT_2 = SAT\n{meta}\nMETA_STOP\nDATA_START\n{data}\nDATA_STOP\n"


def test_received_frequencies_become_range_rates():
    at = "2025-03-01T02:45:00"
    one_way = tdm("PATH = 2,1\nFREQ_OFFSET = 437000000", f"RECEIVE_FREQ_1 = {at} -4370")
    two_way = tdm(
        "PATH = 1,2,1\nTURNAROUND_NUMERATOR = 240\nTURNAROUND_DENOMINATOR = 221",
        f"TRANSMIT_FREQ_1 = {at} 2210000000\nRECEIVE_FREQ_1 = {at} 2399952000",
    )
    table = f"time,Frequency (MHz)\n{at}Z,436.99563\n"
    given = {"site": "psudo", "frequency_hz": 437e6}
    for obs in (read(one_way, **given), read(two_way), read(table, **given)):
        close(obs.range_rate_km_s, 1e-5 * C_KM_S, 1e-6)
    for text in (one_way, table):
        with pytest.raises(InputError, match="--frequency-hz"):
            read(text, site="psudo")


def tracked(tmp_path, **plan):
    """A TLE's satellite, the truth at the last track, and a table without its angles."""
    (tmp_path / "a.tle").write_text(lines := tle(12345, 0, 7150, 98, 40, 0))
    plan |= {"passes": 5, "count": 15, "spacing_s": 25}
    campaign = {"orbit": {"tle": lines.splitlines()}, "dynamics": "j2", "observations": plan}
    trial = simharness.simulate(campaign)
    table = trial.to_dataframe().drop(columns=["az_deg", "el_deg", "sigma_arcsec"])
    return table[:-7], trial.truth["tracks"][-1]["r_km"]


def test_doppler_alone_gives_the_orbit_and_the_transmitter_s_errors(tmp_path):
    errors = {"transmitter_offset_km_s": 0.686, "transmitter_drift_km_s2": 1e-4}
    table, true = tracked(tmp_path, range_rate_noise_km_s=0.001, **errors)
    result = quietly(simharness.fit, table, orbit=tmp_path / "a.tle", orbit_as="guess")
    (orbit,), (site,) = result.orbits, result.error_model["sites"]
    assert np.linalg.norm(orbit.state.r_km - true) < 3 * orbit.position_sigma_km < 10
    close(site["transmitter_offset_km_s"], 0.686, 0.005)
    assert np.std([x["range_rate_m_s"] for x in result.residuals]) < 1.5
    with pytest.raises(simharness.NoResultError, match="--orbit"):
        quietly(simharness.fit, table)


def test_the_troposphere_is_simulated_at_its_known_size_and_is_found_by_a_fit(tmp_path):
    (clear, _), (table, true) = (
        tracked(tmp_path, range_noise_km=1e-4, troposphere=x) for x in (0, 1)
    )
    plan = {"passes": 5, "count": 15, "spacing_s": 25}
    campaign = {"orbit": {"tle": (tmp_path / "a.tle").read_text().splitlines()}, "dynamics": "j2"}
    elevation = simharness.simulate(campaign | {"observations": plan}).to_dataframe().el_deg[:-7]
    close(1000 * (table.range_km - clear.range_km) * np.sin(np.radians(elevation)), 2.38, 0.07)
    for said in (None, "radio"):
        result = quietly(simharness.fit, table, orbit=tmp_path / "a.tle", troposphere=said)
        assert result.error_model["troposphere"]
        assert np.linalg.norm(result.orbits[0].state.r_km - true) < 0.003


def test_earth_fixed_positions_are_never_taken_as_inertial():
    t_s = np.arange(0, 600, 20.0)
    moved = simharness.propagate([7000, 0, 0, 0, -1, 7.48], times=t_s, epoch="2025-03-01").states[
        :, :3
    ]
    turn = erfa.c2t06a(2460735.5, (t_s + 69.184) / 86400, 2460735.5, t_s / 86400, 0, 0)
    rows = [
        f"2025-03-01T00:{t // 60:02.0f}:{t % 60:02.0f}Z,{x},{y},{z}"
        for t, (x, y, z) in zip(t_s, erfa.rxp(turn, moved), strict=True)
    ]
    with pytest.raises(InputError, match="--frame"):
        read("\n".join(["time,x_km,y_km,z_km", *rows]))
    for header, frame in (
        ("x_km,y_km,z_km", "itrf"),
        ("ecef_x_km,ecef_y_km,ecef_z_km", None),
        ("X ITRF (km),Y ITRF (km),Z ITRF (km)", None),
    ):
        obs = read("\n".join([f"time,{header}", *rows]), frame=frame)
        close(obs.direction[0] * obs.range_km[0, :, None], moved, 0.05)


def first_position(tmp_path, text, **settings):
    (tmp_path / "orbit").write_text(text)
    return quietly(simharness.propagate, file=tmp_path / "orbit", seconds=0, **settings).final


def test_tles_as_archives_hold_them(tmp_path):
    first, second = (x[:68] for x in ISS)
    usual = first_position(tmp_path, f"{first}\n{second}").r_km
    close(first_position(tmp_path, f"1 day of notes\n{first}\n{second}\n# more").r_km, usual, 0)
    close(first_position(tmp_path, f"{first[:53]}87000-10{first[61:]}\n{second}").r_km, usual, 1e-6)
    close(first_position(tmp_path, f"{first[:62]}2{first[63:]}\n{second}").r_km, usual, 0)
    with pytest.raises(InputError, match="type 6"):
        first_position(tmp_path, f"{first[:62]}6{first[63:]}\n{second}")


def test_an_omm_table_that_a_spreadsheet_saved_again(tmp_path):
    head = (
        "EPOCH,MEAN_MOTION,ECCENTRICITY,INCLINATION,RA_OF_ASC_NODE,ARG_OF_PERICENTER,MEAN_ANOMALY"
    )
    text = head + ",BSTAR\n{},15.72125391,.0006703,51.6416,247.4627,130.5360,325.0288,0\n"
    (path := tmp_path / "a.csv").touch()
    for cell in ("9/20/2008 12:25:40", "20.09.2008 12:25:40", "39711.517824074"):
        path.write_text(text.format(cell))
        found = quietly(simharness.propagate, file=path, seconds=0).to_dict()["final"]["epoch"]
        assert found.startswith(("2008-09-20T12:25:40.000", "2008-09-20T12:25:39.999"))
    with pytest.raises(InputError, match=":2: .*lost its seconds"):
        first_position(tmp_path, text.format("9/20/2008 12:25"))


def test_a_written_tle_is_good_for_two_weeks(tmp_path):
    start = {
        "elements": [7480, 0.013, 63.5, 42, 4, 130],
        "epoch": "2019-05-15",
        "dynamics": "precise",
    }
    simharness.propagate(seconds=8000, step_s=60, **start).write(tmp_path / "a.oem")
    quietly(simharness.fit, tmp_path / "a.oem").write(tmp_path / "a.tle")
    true = simharness.propagate(to="2019-05-29", **start).final.r_km
    found = simharness.propagate(file=tmp_path / "a.tle", to="2019-05-29").final.r_km
    assert np.linalg.norm(found - true) < 10


def test_a_hole_in_an_ephemeris_is_flown_and_a_coarse_perigee_is_said(tmp_path):
    start = {"elements": [24400, 0.73, 7, 0, 0, 180], "epoch": "2025-03-01", "dynamics": "precise"}
    simharness.propagate(seconds=30_000, step_s=600, **start).write(path := tmp_path / "a.oem")
    with pytest.warns(simharness.SimharnessWarning, match="too coarse"):
        simharness.propagate(file=path, seconds=18_900)
    lines = path.read_text().splitlines(keepends=True)
    path.write_text(
        "".join(x for x in lines if not x.startswith(("2025-03-01T01", "2025-03-01T02")))
    )
    with pytest.warns(simharness.SimharnessWarning, match="hole"):
        found = simharness.propagate(file=path, seconds=7000).final.r_km
    close(found, simharness.propagate(seconds=7000, **start).final.r_km, 0.005)


def test_unknown_days_and_radio_bursts_get_the_mean_of_the_known_days(tmp_path):
    head = "DATE,F10.7_OBS," + ",".join(f"AP{k + 1}" for k in range(8))
    rows = [f"2040-01-{day:02},{380 if day == 5 else 200}" + ",4" * 8 for day in range(1, 11)]
    (tmp_path / "sw.csv").write_text("\n".join([head, *rows]))
    days = SpaceWeather(str(tmp_path / "sw.csv")).around(66163, 41)  # 10 January 2040
    assert {x.f107 for x in days} == {200} and days[41].ap == (4,) * 8


def test_a_zero_mu_is_blamed_on_mu(cli, tmp_path):
    (tmp_path / "a.csv").write_text(PLAIN)
    assert "mu must be" in cli("solve", "a.csv", "--site", "psudo", "--option", "mu=0").err


def test_the_fault_cases_have_their_right_values(shared):
    folder = shared / "cases/faults"
    doppler = {"site": "45,10,100", "orbit": folder / "doppler-start.tle"}
    for name, flags, right, within in (
        ("doppler-offset-1000hz.csv", doppler, (38.019, 3728.444, 5791.912), 1),
        (
            "laser-troposphere.csv",
            {"orbit": folder / "laser-start.opm"},
            (8967.3015, -1281.2385, -8208.8205),
            0.005,
        ),
    ):
        close(quietly(simharness.fit, folder / name, **flags).orbits[0].state.r_km, right, within)
    for name, right in (
        ("type2.tle", (6028.8, 238266.8, -131777.6)),
        ("gcrf.sp3", (7168.788, -13269.287, -21539.035)),
        ("glo.sp3", (7168.788, -13269.287, -21539.035)),
    ):
        close(quietly(simharness.propagate, file=folder / name, seconds=0).final.r_km, right, 0.2)
