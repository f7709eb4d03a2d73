"""TDM, IOD, MATLAB and orbit files. The samples are those of the formats page."""

import io
import re
from contextlib import nullcontext
from functools import partial

import erfa
import numpy as np
import pytest
from helpers import MEO, ROOT, close, quietly
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import SAMPLES
from scipy.io import savemat

import simharness
from simharness import InputError
from simharness.astro.earth.sites import angles
from simharness.campaigns.spec.job import load
from simharness.formats.observations.sitelist import sites_of
from simharness.formats.orbits.reading import read_orbit

TDM = SAMPLES["sample.tdm"]


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (file := tmp_path / "file").write_text(text)
        return simharness.read_observations(file, **{"site": "psudo"} | options)

    return read


def with_metadata(*lines):
    return TDM.replace("META_STOP", "\n".join([*lines, "META_STOP"]))


def as_xml(kvn):
    meta, data = (
        re.findall(r"(\w+) = (.*)", part) for part in kvn.split("META_START")[1].split("META_STOP")
    )
    rows = "".join(
        "<observation><EPOCH>{1}</EPOCH><{0}>{2}</{0}></observation>".format(key, *x.split())
        for key, x in data
    )
    metadata = "".join(f"<{key}>{value}</{key}>" for key, value in meta)
    return (
        '<?xml version="1.0"?>\n<tdm id="CCSDS_TDM_VERS" '
        f'version="2.0"><body><segment><metadata>{metadata}</metadata><data>{rows}</data></segment></body></tdm>'
    )


def as_matlab(obs):
    ra, dec = np.degrees(angles(obs.direction[0]))
    savemat(
        data := io.BytesIO(),
        {"AZIMUTH": ra, "ELEVATION": dec, "TIMES": obs.t_s[0], "RSITES": obs.site_km[0]},
    )
    return data.getvalue()


def as_iod(obs):
    out = ""
    for time, ra, dec in zip(
        obs.epoch.iso_times(obs.t_s[0]), *np.degrees(angles(obs.direction[0])), strict=True
    ):
        h, d = divmod(round(ra * 4000), 60000), round(abs(dec) * 10000)
        field = f"{h[0]:02}{h[1]:05}{'-' if dec < 0 else '+'}{d:06}"
        out += f"99999 25 001A   9999 G {re.sub(r'[^0-9]', '', time)[:17]} 17 35 {field} 35 S\n"
    return out


def test_one_set_of_sightings_gives_one_orbit_through_every_format(tmp_path):
    plan = {"count": 9, "spacing_s": 900, "noise_arcsec": 0, "light_time": False}
    trial = simharness.simulate({"orbit": MEO, "observations": plan})
    for name in ("a.csv", "a.tdm"):
        trial.write(tmp_path / name)
    (tmp_path / "a.xml").write_text(
        as_xml(re.sub("COMMENT.*", "", (tmp_path / "a.tdm").read_text()))
    )
    (tmp_path / "a.mat").write_bytes(as_matlab(trial.observations))
    (tmp_path / "a.iod").write_text(as_iod(trial.observations))
    for name, within_km in (("csv", 1e-6), ("tdm", 1e-4), ("xml", 1e-4), ("mat", 1e-6), ("iod", 2)):
        (track,) = quietly(
            simharness.solve, tmp_path / f"a.{name}", site="psudo", light_time=False
        ).tracks
        close(track.state.r_km, trial.truth["tracks"][0]["r_km"], within_km)


def test_iod_lines_are_catalogue_positions_with_a_time_uncertainty(read):
    found = read(SAMPLES["sample.iod"])
    close(found.direction, read(SAMPLES["sample.csv"], astrometry="catalogue").direction, 3e-6)
    close(found.sigma_time_s, 0.1, 1e-12)


def test_the_samples_of_sightings_agree(read):
    clean = read(SAMPLES["sample.csv"])
    for text in (TDM, as_xml(TDM), TDM.replace("2.0", "1.0", 1), SAMPLES["sample.iod"]):
        close(read(text, astrometry="apparent").direction, clean.direction, 3e-6)
        close(read(text).t_s, clean.t_s, 1e-6)


@pytest.mark.parametrize("name", ["sample.uk", "sample.mpc", "sample.psv"])
def test_the_samples_of_catalogue_positions_agree(read, name):
    found, clean = read(SAMPLES[name]), read(SAMPLES["sample.csv"], astrometry="catalogue")
    close(found.direction, clean.direction, 3e-7)
    close(found.t_s, clean.t_s, 0.05)


def test_the_samples_of_sites_and_element_sets_agree(tmp_path):
    for name, text in SAMPLES.items():
        (tmp_path / name).write_text(text)
    assert sites_of(tmp_path / "sample.stations") == sites_of(tmp_path / "sites.csv")
    close(*(read_orbit(tmp_path / f"sample.{x}").state for x in ("omm", "tle")), 1e-6)


@pytest.mark.parametrize("system, ahead_s", [("TAI", 37), ("GPS", 18), ("TT", 69.184)])
def test_tdm_time_systems(read, system, ahead_s):
    close(read(TDM).t_s - read(TDM.replace("= UTC", f"= {system}")).t_s, ahead_s, 1e-9)


def test_tdm_frames(read):
    found, plain = read(TDM.replace("= ICRF", "= TOD")), read(TDM)
    close(found.direction[0], plain.direction[0] @ erfa.pnm06a(2460735.5, 0.126), 1e-8)


@pytest.mark.parametrize("applied, added", [("NO", 0.01), ("YES", 0)])
def test_tdm_corrections(read, applied, added):
    found = read(with_metadata("CORRECTION_ANGLE_2 = 0.01", f"CORRECTIONS_APPLIED = {applied}"))
    close(np.degrees(angles(found.direction)[1] - angles(read(TDM).direction)[1]), added, 1e-10)


def test_unused_tdm_keywords_get_one_note(read, caplog):
    read(with_metadata("DATA_QUALITY = RAW", "INTERPOLATION = HERMITE"))
    assert [x.message.split(": ")[-1] for x in caplog.records if "not used" in x.message] == [
        "DATA_QUALITY, INTERPOLATION"
    ]


@pytest.mark.parametrize(
    "text, name",
    [
        (TDM.replace("RADEC", "XEYN"), "ANGLE_TYPE"),
        (TDM.replace("= UTC", "= MET"), "TIME_SYSTEM"),
        (with_metadata("TIMETAG_REF = TRANSMIT").replace("RADEC", "AZEL"), "TIMETAG_REF"),
        (with_metadata("RECEIVE_DELAY_1 = 0.1"), "RECEIVE_DELAY_1"),
        (as_xml(TDM).replace("<tdm", '<!DOCTYPE tdm [<!ENTITY a "b">]><tdm'), "entit"),
    ],
    ids=lambda value: value[:15],
)
def test_what_would_change_the_answer_is_refused_by_name(read, text, name):
    with pytest.raises(InputError, match=name):
        read(text)


@pytest.mark.parametrize(
    "field, ra, dec",
    [
        ("15 1230300+453045", 187.625, 45.5125),
        ("25 1230500-453075", 187.625, -45.5125),
        ("35 1230500+455125", 187.625, 45.5125),
        ("75 1230300+455125", 187.625, 45.5125),
        ("14 0000000+000000", 0.6407, 0.2784),  # the equinox of 1950
    ],
)
def test_iod_angle_formats(read, field, ra, dec):
    line = f"99999 25 001A   9999 G 20250301030000000 17 {field} 37 S\n"
    found = quietly(read, line, astrometry="apparent")
    close(np.degrees(angles(found.direction[0, 0])), [ra, dec], 1e-3 if field[1] == "4" else 1e-5)


@pytest.mark.parametrize("field", ["4  1873730+453045", "5  1873750+453075", "6  1876250+455125"])
def test_iod_azimuth_formats(read, field):
    found = read(f"99999 25 001A   9999 G 20250301030000000 17 {field} 37 S\n")
    close(
        found.direction, read("time,az,el\n2025-03-01T03:00:00Z,187.625,45.5125\n").direction, 1e-10
    )


def test_an_opm_is_a_campaigns_orbit_with_its_burn(tmp_path):
    (tmp_path / "x.opm").write_text(SAMPLES["sample.opm"])
    (tmp_path / "c.yaml").write_text(
        "orbit: {file: x.opm}\nobservations: {tracks_at_s: [3000], min_elevation_deg: -90}\n"
    )
    truth = simharness.simulate(tmp_path / "c.yaml").truth
    close(truth["burns"][0]["dv_rtn_m_s"], [0, 3.5, 0], 1e-12)
    close(
        truth["tracks"][0]["r_km"],
        simharness.propagate(file=tmp_path / "x.opm", seconds=3000).final.r_km,
        1e-6,
    )


def test_every_reference_file_is_read_or_refused_for_its_cause(shared):
    causes = {
        "IODMeasurements.mat": "no TIMES.*MU",
        "format-examples.iod": ":60: .* out of range",
        "OEMExample5.txt": "holds an orbit",
        "TDMExample6.txt": "PATH",
        "TDMExample6.xml": "PATH",
        "TDMExample8.txt": "XSYE",
        "TDMExampleAllKeywordsSequential.txt": "RANGE_UNITS",
    }
    sites = shared / "data/amateur/sites.csv"
    for path in set((shared / "data").glob("*/*")) - {sites}:
        reader = partial(simharness.read_observations, site="psudo", sites=sites)
        reader = read_orbit if "OPM" in path.name or path.suffix == ".tle" else reader
        with (
            pytest.raises(InputError, match=causes[path.name])
            if path.name in causes
            else nullcontext()
        ):
            assert quietly(reader, path)


def test_ra_dec_tagged_when_the_light_left(tmp_path):
    plan = {"count": 5, "spacing_s": 900, "noise_arcsec": 0, "angles": "radec", "range_noise_km": 0}
    trial = simharness.simulate({"orbit": MEO, "observations": plan})
    obs, file = trial.observations, tmp_path / "a.tdm"
    left = obs.t_s[0] - obs.range_km[0] / 299792.458
    rows = zip(obs.epoch.iso_times(left), *np.degrees(angles(obs.direction[0])), strict=True)
    data = "".join(f"ANGLE_1 = {t} {ra}\nANGLE_2 = {t} {dec}\n" for t, ra, dec in rows)
    file.write_text(
        with_metadata("TIMETAG_REF = TRANSMIT").split("ANGLE_1")[0] + data + "DATA_STOP\n"
    )
    state = simharness.solve(file, site="psudo").tracks[0].state
    close(simharness.propagate(state, -left[2]).final.r_km, trial.truth["tracks"][0]["r_km"], 1e-3)


READERS = {
    "sample.omm": read_orbit,
    "sample.stations": sites_of,
    "sample.csv": simharness.read_observations,
    "sample.tdm": simharness.read_observations,
    "sample.iod": simharness.read_observations,
    "sample.opm": read_orbit,
    "sample.tle": read_orbit,
    "sites.csv": sites_of,
}
EDITS = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.sampled_from([0, 1, 2, 9, 10**6]),
        st.one_of(
            st.binary(max_size=3),
            st.sampled_from(
                [b"\n", b",", b"-", b"9" * 30, b"e999", b"nan", b'"', b" ", b"=", b"[", b"*a"]
            ),
        ),
    ),
    min_size=1,
    max_size=3,
)


@pytest.mark.parametrize("name", [*READERS, "xml", "matlab", "yaml"])
@settings(max_examples=250)
@given(edits=EDITS)
def test_garbled_input_gives_our_own_error(tmp_path, name, edits):
    file = tmp_path / "file"
    if name == "matlab":
        file.write_text(SAMPLES["sample.csv"])
        data = as_matlab(simharness.read_observations(file, site="psudo"))
    else:
        data = (
            SAMPLES
            | {
                "xml": as_xml(TDM),
                "yaml": (ROOT / "examples/hohmann.yaml").read_text(encoding="utf-8"),
            }
        )[name].encode()
    for place, cut, added in edits:
        data = data[: int(place * len(data))] + added + data[int(place * len(data)) + cut :]
    file.write_bytes(data)
    reader = READERS.get(name, load if name == "yaml" else simharness.read_observations)
    try:
        assert quietly(
            reader, file, **({"site": "psudo"} if reader is simharness.read_observations else {})
        )
    except InputError as error:
        assert str(file) in str(error) and "\n" not in str(error)


@pytest.mark.parametrize("path, legs", [("2, 1", 1), ("1, 2, 1", 2)])
def test_a_transmit_time_is_before_the_time_of_reception(read, path, legs):
    text = with_metadata("TIMETAG_REF = TRANSMIT").replace("PATH = 2, 1", f"PATH = {path}")
    text = re.sub(r"ANGLE_2 = (\S+) .*", r"\g<0>\nRANGE = \1 29979.2458", text)
    close(read(text, two_way_range="distance").t_s - read(TDM).t_s, 0.1 * legs, 1e-9)
