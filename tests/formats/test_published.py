"""Files as people publish them: element sets, amateur lines, MPC astrometry and station lists."""

import io
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import references as ref
from helpers import ISS, close, quietly, strict_json
from sgp4 import omm
from sgp4.api import Satrec
from sgp4.exporter import export_omm, export_tle

import simharness
from simharness import InputError, SimharnessWarning, read_observations
from simharness.astro.propagation.tle import parse_tle, tle_lines

FIELDS = export_omm(Satrec.twoline2rv(*ISS), "ISS (ZARYA)")
SITES = {"2018": (51.0945, -1.1188, 150), "J95": (51.0945, -1.1188, 150)}
#: One sighting in each format: 2021-03-04 at 21:36:00 UTC, 07h 33m 30.0s, +48d 15' 36".
IOD = "25544 98 067A   2018 G 20210304213600000 17 15 0733300+481536 28"
UK = "9806701201821030421360000  01   1107333000+4815360  205"
MPC = "     25544    C2021 03 04.90000007 33 30.000+48 15 36.00         11.2 V      J95"
PSV = """# version=2017
artSat   |mode|stn |obsTime                |ra     |dec   |rmsRA|rmsDec|rmsTime
1998-067A| CCD|J95 |2021-03-04T21:36:00.00Z|113.375|+48.26|2    |2     |0.1"""
ADES = """<?xml version="1.0"?>
<ades version="2017"><obsBlock><obsData>
<optical><artSat>1998-067A</artSat><stn>247</stn><sys>WGS84</sys><ctr>399</ctr>
<pos1>358.8812</pos1><pos2>51.0945</pos2><pos3>150</pos3>
<obsTime>2021-03-04T21:36:00Z</obsTime><ra>113.375</ra><dec>48.26</dec></optical>
</obsData></obsBlock></ades>"""
ROVER = "\n".join([
    MPC[:14] + "V" + MPC[15:77] + "247",
    (MPC[:14] + "v" + MPC[15:32] + "1 358.881200 +51.094500   150").ljust(77) + "247",
])  # fmt: skip
SIGHTINGS = {
    "iod": IOD, "uk": UK, "mpc": MPC, "psv": PSV, "ades": ADES, "rover": ROVER,
    "quoted": "> " + " ".join(IOD.split()),
    "find-orb": MPC[:15] + "K210304:213600000113.375000  +48.260000  " + MPC[56:],
    "header": "COD Z99\nCOM Long. 1 07 07.68 W, Lat. 51 05 40.2 N, Alt. 150m\n" + MPC[:77] + "Z99",
}  # fmt: skip


def omm_text(kind, sets):
    if kind == "json":
        return json.dumps(sets, indent=1)
    if kind == "csv":
        return pd.DataFrame(sets).to_csv(index=False)
    if kind == "kvn":
        return "".join(
            "CCSDS_OMM_VERS = 2.0\n" + "".join(f"{k} = {v}\n" for k, v in x.items()) for x in sets
        )
    leaves = ("".join(f"<{k}>{v}</{k}>\n" for k, v in x.items()) for x in sets)
    return (
        "<ndm>"
        + "".join(f'<omm id="CCSDS_OMM_VERS" version="2.0">{x}</omm>' for x in leaves)
        + "</ndm>"
    )


def saved(folder, text, name="file.txt"):
    (folder / name).write_text(text + "\n")
    return folder / name


def a_day_on(path, **settings):
    return quietly(simharness.propagate, file=path, seconds=86400, **settings).final.r_km


@pytest.mark.parametrize("kind", ["kvn", "xml", "json", "csv"])
def test_an_omm_is_its_tle_and_is_chosen_by_number_name_and_date(tmp_path, kind):
    other = FIELDS | {
        "NORAD_CAT_ID": 123456789,
        "OBJECT_NAME": "NEW",
        "OBJECT_ID": "2026-001A",
        "INCLINATION": 20,
    }
    later = FIELDS | {"EPOCH": "2008-10-20T00:00:00.0", "INCLINATION": 60}
    alone, expected = (
        a_day_on(saved(tmp_path, x)) for x in (omm_text(kind, [FIELDS]), "\n".join(ISS))
    )
    close(alone, expected, 1e-4)
    path = saved(tmp_path, omm_text(kind, [other, FIELDS, later]))
    for satellite, to, inclination in (
        (123456789, "2008-09-21", 20),
        ("iss (zarya)", "2008-09-21", 51.6),
        ("25544", "2008-10-15", 60),
    ):
        found = simharness.propagate(file=path, to=to, satellite=satellite).final
        assert found.elements["i_deg"] == pytest.approx(inclination, abs=0.2)
    with pytest.raises(InputError, match="2 satellites; choose one with --satellite"):
        a_day_on(path)


def test_our_omm_and_tle_are_read_by_sgp4():
    elements = replace(parse_tle(*ISS), number=270_001)
    assert Satrec.twoline2rv(*tle_lines(elements)).satnum == 270_001
    omm.initialize(record := Satrec(), FIELDS)
    assert export_tle(record)[1][:63] == tle_lines(parse_tle(*ISS))[1][:63]


@pytest.mark.parametrize("change", [lambda x: x[:68], lambda x: x + "   0.0  1440.0  360.0"])
def test_tles_without_a_checksum_or_with_more_fields(tmp_path, change):
    expected = a_day_on(saved(tmp_path, "\n".join(ISS)))
    close(a_day_on(saved(tmp_path, "\n".join(map(change, ISS)))), expected, 0)


def test_sgp4_xp_is_refused_by_name(tmp_path):
    for text in (
        f"{ISS[0][:62]}4{ISS[0][63:68]}\n{ISS[1]}",
        omm_text("json", [FIELDS | {"EPHEMERIS_TYPE": 4}]),
    ):
        with pytest.raises(InputError, match="SGP4-XP"):
            a_day_on(saved(tmp_path, text))


def test_sgp4_does_not_jump_at_a_leap_second(tmp_path):
    path = saved(tmp_path, omm_text("json", [FIELDS | {"EPOCH": "2016-12-31T23:59:50.0"}]))
    steps = np.diff(simharness.propagate(file=path, seconds=20, step_s=0.5).states[:, :3], axis=0)
    assert np.ptp(np.linalg.norm(steps, axis=1)) < 1e-3


def test_an_oem_is_an_orbit_in_either_form(tmp_path):
    state, when = ref.state_from(9000, 0.1, 30, 0, 0, 0), "2025-03-01T00:00:00Z"
    simharness.propagate(state, 7200, epoch=when, step_s=60).write(kvn := tmp_path / "a.oem")
    meta = "".join(f"<{k}>{v}</{k}>" for k, v in re.findall(r"(\w+) = (.*)", kvn.read_text())[3:])
    keys = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
    rows = (
        "".join(f"<{k}>{v}</{k}>" for k, v in zip(keys, x.split(), strict=True))
        for x in kvn.read_text().splitlines()
        if x[0] == "2"
    )
    data = "".join(f"<stateVector>{x}</stateVector>\n" for x in rows)
    body = f"<metadata>{meta}</metadata><data>{data}</data>"
    xml = f'<oem id="CCSDS_OEM_VERS" version="2.0">{body}</oem>'
    for path in (kvn, saved(tmp_path, xml)):
        close(
            simharness.propagate(file=path, seconds=3333).final.vector,
            ref.ellipse(state, 3333)[0],
            1e-5,
        )
    with pytest.warns(SimharnessWarning, match="outside the ephemeris"):
        close(
            simharness.propagate(file=kvn, seconds=7210).final.r_km,
            ref.ellipse(state, 7210)[0, :3],
            1e-3,
        )
    plan = {
        "orbit": {"file": str(kvn)},
        "observations": {"tracks_at_s": [3333], "min_elevation_deg": -90},
    }
    close(
        simharness.simulate(plan).truth["tracks"][0]["r_km"], ref.ellipse(state, 3333)[0, :3], 1e-5
    )


@pytest.mark.parametrize("kind", SIGHTINGS)
def test_each_format_gives_the_same_catalogue_position(kind):
    table = {"time": ["2021-03-04T21:36:00Z"], "ra_deg": 113.375, "dec_deg": 48.26}
    expected = read_observations(table, site=SITES["2018"], astrometry="catalogue")
    found = read_observations(io.StringIO(SIGHTINGS[kind]), sites=SITES)
    assert found.epoch.iso(found.t_s[0, 0]) == "2021-03-04T21:36:00.000000Z"
    close(found.direction, expected.direction, 0.03 * ref.ARCSEC)  # J2000 is that far from GCRF
    close(found.site_km, expected.site_km, 1e-4)
    if kind in ("iod", "uk", "psv"):
        close([found.sigma_rad / ref.ARCSEC, found.sigma_time_s], [[[2]], [[0.1]]], 1e-9)


def test_lines_among_names_tles_and_remarks(tmp_path):
    text = [
        "ISS   30.0 20.0  0.0 -0.5 v  390 x 400 km",
        *ISS,
        "Seen on 2021-03-04 at 21:36:00, 12 deg, 1013 hPa",
        IOD,
        UK.replace("2136", "2137"),
    ]
    obs = read_observations(saved(tmp_path, "\n".join(text)), sites=SITES)
    assert (obs.count, obs.satellites, obs.element_set.name) == (2, ("25544",), "ISS")
    for damaged in (ISS[1].replace("51.6", "52.6"), ISS[1].replace(" 0006703", "")):
        with pytest.warns(SimharnessWarning, match="TLE"):
            obs = read_observations(saved(tmp_path, "\n".join([ISS[0], damaged, IOD])), sites=SITES)
        assert obs.count == 1 and obs.element_set is None


def test_a_second_of_sixty_is_the_next_minute():
    obs = read_observations(io.StringIO(IOD.replace("213600000", "213560000")), sites=SITES)
    assert obs.epoch.iso(obs.t_s[0, 0]) == "2021-03-04T21:36:00.000000Z"


@pytest.mark.parametrize(
    "text",
    [
        "# No ID Latitude Longitude Elev Observer\n2018 PW  51.0945  -1.1188  150  A. N. Other 3",
        "0001 AA 1.0 2.0 3. X\n2018 51.0945 358.8812 150",
        "Code  Long.   cos      sin    Name\n245   Spitzer\nJ95 358.8812 "
        "0.629330+0.774563Somewhere",
    ],
)
def test_station_lists(tmp_path, text):
    line = io.StringIO(MPC if "J95" in text else IOD)
    expected = read_observations(io.StringIO(IOD), sites=SITES).site_km
    close(
        read_observations(line, sites=saved(tmp_path, text)).site_km,
        expected,
        0.05 if "J95" in text else 1e-6,
    )


@pytest.mark.parametrize(
    "header, row, bad",
    [
        ("", IOD, IOD.replace("0304", "0300")),
        ("", UK, UK.replace("0733", "0773")),
        ("", MPC, MPC.replace("+48", "+4x")),
        (*PSV.rsplit("\n", 1), "a|b"),
        (
            "time,az_deg,el_deg,site",
            "2021-03-04T21:36:00Z,10,20,J95",
            "2021-03-04T21:36:00Z,10,200,J95",
        ),
    ],
)
def test_bad_rows_refuse_the_file_unless_they_are_skipped(tmp_path, header, row, bad):
    path = saved(tmp_path, "\n".join([header, row, bad, row.replace("21", "22", 1)]))
    line = header.count("\n") + 3
    with pytest.raises(InputError, match=f"file.txt:{line}: .*--skip-bad-rows"):
        read_observations(path, sites=SITES)
    with pytest.warns(SimharnessWarning) as caught:
        assert read_observations(path, sites=SITES, skip_bad_rows=True).count == 2
    assert f"1 in all:\n  line {line}: " in str(caught[0].message)


def test_a_fault_of_the_whole_file_is_never_skipped(tmp_path):
    path = saved(tmp_path, "time,az_deg,el_deg\n03/04/2021 21:36,1,2\n04/04/2021 21:36,1,2")
    with pytest.raises(InputError, match="--date-order dmy or mdy$"):
        read_observations(path, site="psudo", skip_bad_rows=True)


def tdm(*segments):
    blocks = (
        f"META_START\nTIME_SYSTEM = UTC\nTRACK_ID = 1\nPARTICIPANT_1 = {one}\nPARTICIPANT_2 = "
        f"{two}\n"
        f"PATH = {path}\nANGLE_TYPE = RADEC\nREFERENCE_FRAME = ICRF\nMETA_STOP\nDATA_START\n"
        "ANGLE_1 = 2021-03-04T21:36:00 113\nANGLE_2 = 2021-03-04T21:36:00 48\nDATA_STOP\n"
        for one, two, path in segments
    )
    return io.StringIO("CCSDS_TDM_VERS = 2.0\n" + "".join(blocks))


def test_tdm_tracks_and_paths():
    assert (
        len(
            read_observations(
                tdm(("J95", "X", "2,1"), ("2018", "X", "2,1")), sites=SITES
            ).track_names
        )
        == 2
    )
    for ends in (("Herstmonceux", "25544"), ("25544", "Herstmonceux"), ("STATION 4", "ISS")):
        obs = read_observations(tdm((*ends, "1,2")), site=SITES["J95"])
        assert obs.satellites in (("25544",), ("ISS",))


def test_a_tdm_is_written_with_sixteen_digits_at_most(tmp_path):
    plan = {"orbit": {"geo_lon_deg": -100}, "observations": {"range_noise_km": 0.01}}
    simharness.simulate(plan).write(tmp_path / "a.tdm")
    values = re.findall(r"^(?:ANGLE_.|RANGE) = \S+ (\S+)", (tmp_path / "a.tdm").read_text(), re.M)
    assert max(sum(map(str.isdigit, x)) for x in values) == 16


@pytest.mark.parametrize("kind", [*SIGHTINGS, "kvn", "xml", "json", "csv", "tle", "sites"])
def test_garbled_files_are_read_or_refused(tmp_path, kind):
    rng = np.random.default_rng(7)
    others = {
        "tle": "\n".join(["ISS", *ISS]),
        "sites": "2018 PW 51.0945 -1.1188 150 A\nJ95 358.8812 0.629330+0.774550B",
    }
    text, refused = (SIGHTINGS | others).get(kind) or omm_text(kind, [FIELDS]), 0
    for _ in range(150):
        chars = list(text)
        for k in rng.integers(len(chars), size=rng.integers(1, 4)):
            chars[k] = rng.choice(
                ["", "9", "0", " ", "\n", "-", ".", "e9", "|", '"', "é", "<", "nan"]
            )
        path = saved(tmp_path, "".join(chars))
        try:
            if kind == "sites" or kind in SIGHTINGS:
                given, sites = (io.StringIO(IOD), path) if kind == "sites" else (path, SITES)
                found = quietly(read_observations, given, sites=sites, skip_bad_rows=True).direction
            else:
                found = quietly(simharness.propagate, file=path).states
            assert np.isfinite(found).all()
        except (InputError, simharness.NoResultError):
            refused += 1
    assert 0 < refused < 150


def test_the_reference_inputs(shared, cli):
    inputs = shared / "cases/inputs"
    sites = ("--sites", inputs / "stations.txt")
    obs = read_observations(inputs / "tle-then-sightings.txt", sites=inputs / "stations.txt")
    assert obs.element_set.number == 25148
    assert "--skip-bad-rows" in cli("fit", inputs / "one-bad-row.iod", *sites).err
    assert cli("solve", inputs / "second-60.iod", *sites).code == 0
    assert len(strict_json(cli("solve", inputs / "same-track-id.tdm", "--json").out)["tracks"]) == 2
    for site in ((), ("--site", "psudo")):
        (track,) = strict_json(cli("solve", inputs / "pixel-columns.dat", *site, "--json").out)[
            "tracks"
        ]
        assert track["rms_arcsec"] < 3
    assert "no checksum" in cli("propagate", inputs / "no-checksum.tle", "--seconds", 60).err
    assert cli("predict", inputs / "omm.csv", "--site", "psudo").code == 0
    Path("few.txt").write_text("4172 BB 52.3713 5.2580 -3 B")
    assert (
        '"2018" is not in few.txt'
        in cli("fit", inputs / "tle-then-sightings.txt", "--sites", "few.txt").err
    )


def test_radar_beside_optical_records_in_ades_is_left_out_with_a_warning(tmp_path):
    radar = "<radar><obsTime>2020-01-01T00:00:00Z</obsTime><delay>0.2</delay></radar>"
    (tmp_path / "plain.xml").write_text(ADES)
    (tmp_path / "mixed.xml").write_text(ADES.replace("<optical>", radar + "<optical>", 1))
    plain = simharness.read_observations(tmp_path / "plain.xml")
    with pytest.warns(simharness.SimharnessWarning, match="1 were left out"):
        mixed = simharness.read_observations(tmp_path / "mixed.xml")
    assert (mixed.direction == plain.direction).all()
