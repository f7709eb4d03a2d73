"""Each keyword, column and flag of a standard is used, known to be harmless, or named."""

import json

import numpy as np
import pytest
import samples
from helpers import ISS, close, quietly
from samples import SAMPLES
from sgp4.api import Satrec
from sgp4.exporter import export_omm

import simharness
from simharness import InputError, SimharnessWarning
from simharness.astro.forces.space_weather import SpaceWeather
from simharness.formats.orbits.reading import read_orbit

LIGHT_KM_S = 299792.458
OMM = export_omm(Satrec.twoline2rv(*ISS), "ISS")
MPC = SAMPLES["sample.mpc"].splitlines()


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "file").write_text(text)
        return tmp_path / "file"

    return save


def sightings(path, **options):
    return simharness.read_observations(path, site="psudo", **options)


def position(path, minute):
    return simharness.propagate(file=path, to=samples.stamp(minute) + "Z").final.r_km


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (sightings, SAMPLES["sample.tdm"].replace("META_STOP", "SURPRISE = 1\nMETA_STOP")),
        (sightings, SAMPLES["sample.psv"].replace("rmsDec", "SURPRISE")),
        (read_orbit, SAMPLES["sample.opm"].replace("MASS = 1000", "SURPRISE = 1\nMASS = 1000")),
        (read_orbit, samples.oem(more=["SURPRISE = 1"])),
        (
            read_orbit,
            "".join(
                f"{k} = {x}\n"
                for k, x in ({"CCSDS_OMM_VERS": "2.0"} | OMM | {"SURPRISE": 1}).items()
            ),
        ),
    ],
    ids=["TDM", "ADES", "OPM", "OEM", "OMM"],
)
@pytest.mark.filterwarnings("error::simharness.SimharnessWarning")
def test_an_unlisted_keyword_is_named(saved, read, text):
    with pytest.raises((InputError, SimharnessWarning), match="SURPRISE"):
        read(saved(text))


def test_unlisted_lines_and_columns_are_named(saved):
    with pytest.warns(SimharnessWarning, match="no SP3 records"):
        read_orbit(saved(samples.sp3().replace("EOF", "Q 1 2 3\nEOF")))
    with pytest.warns(SimharnessWarning, match="columns 57 to 64"):
        sightings(saved(MPC[0][:56] + "whatever" + MPC[0][64:]))
    with pytest.warns(SimharnessWarning, match="GLO"):
        read_orbit(saved(samples.sp3().replace(" UTC ", " GLO ")))


def two_way(meta, data, sent_hz, ratio=240 / 221):
    """A satellite that recedes at 100 m/s is heard at 1, 2 and 3 minutes."""
    lines = ["CCSDS_TDM_VERS = 2.0", "META_START", "TIME_SYSTEM = UTC", "PARTICIPANT_1 = PSUDO"]
    lines += ["PARTICIPANT_2 = SAT", "PATH = 1,2,1", *meta, "META_STOP", "DATA_START"]
    lines.append(f"TRANSMIT_FREQ_1 = {samples.stamp(0)} 2.1e9")
    lines += [f"{key} = {samples.stamp(minute)} {value}" for key, minute, value in data]
    for minute in (1, 2, 3):
        heard = (2.1e9 + sent_hz(60.0 * minute)) * ratio * (1 - 0.2 / LIGHT_KM_S)
        lines.append(f"RECEIVE_FREQ_1 = {samples.stamp(minute)} {heard:.6f}")
    return "\n".join([*lines, "DATA_STOP"])


RATIO = ["TURNAROUND_NUMERATOR = 240", "TURNAROUND_DENOMINATOR = 221"]
COUNTED = ["INTEGRATION_INTERVAL = 10", "INTEGRATION_REF = END"]
RANGES = [("RANGE", minute, 38000) for minute in (1, 2, 3)]
RAMP = ("TRANSMIT_FREQ_RATE_1", 0, 10)


@pytest.mark.parametrize(
    ("meta", "data", "sent_hz"),
    [
        (RATIO, [RAMP, ("TRANSMIT_FREQ_RATE_1", 2, -5)], lambda t: min(10 * t, 1800 - 5 * t)),
        (RATIO, [RAMP, ("TRANSMIT_FREQ_1", 1, 2.1e9 + 50)], lambda t: 50 + 10 * (t - 60)),
        (RATIO, [("TRANSMIT_FREQ_RATE_1", 2, 10)], lambda t: 10 * max(t - 120, 0)),
        ([*RATIO, *COUNTED], [RAMP], lambda t: 10 * t - 50),
        (RATIO, [RAMP, *RANGES], lambda t: 10 * (t - 76000 / LIGHT_KM_S)),
        (RATIO, [("TRANSMIT_FREQ_2", 0, 2.28e9)], lambda t: 0),
        (["TRANSMIT_BAND = S", "RECEIVE_BAND = S"], [], lambda t: 0),
    ],
    ids=["changes", "continues", "starts later", "interval", "light time", "two senders", "bands"],
)  # fmt: skip
def test_the_frequency_that_was_sent(saved, meta, data, sent_hz):
    obs = quietly(sightings, saved(two_way(meta, data, sent_hz)))
    close(obs.range_rate_km_s, [[0.1] * 3], 1e-7)


def test_a_transponder_s_ratio_is_asked_for_and_an_echo_needs_none(saved):
    with pytest.raises(InputError, match="TURNAROUND_NUMERATOR"):
        sightings(saved(two_way([], [], lambda t: 0)))
    close(sightings(saved(two_way([], [], lambda t: 0, 1))).range_rate_km_s, [[0.1] * 3], 1e-7)


@pytest.mark.parametrize(("band", "arcsec"), [(None, 318.2), ("radio", 346.5)])
def test_radio_waves_are_refracted_more_than_light(band, arcsec):
    row = {"time": ["2025-03-01T03:00:00Z"], "az_deg": [90], "el_deg": [10]}
    raw, lowered = (sightings(row, refracted=x, troposphere=band) for x in (False, True))
    close(206264.8 * np.linalg.norm(raw.direction - lowered.direction), arcsec, 0.1)


def test_find_orb_s_marks_and_sigmas(saved):
    lines = [MPC[0][:64] + "x" + MPC[0][65:], MPC[1][:12] + "-" + MPC[1][13:]]
    obs = sightings(saved("\n".join([*lines, "COM Sigmas 0.4x0.4 m:0.02 t:0.5", MPC[2]])))
    close(
        [obs.count, obs.sigma_time_s.item(), 206264.8 * obs.sigma_rad.item()], [1, 0.5, 0.4], 1e-6
    )
    for line, named in (
        (MPC[0][:56] + "Apparent" + MPC[0][64:], "Apparent"),
        (MPC[0][:14] + "a" + MPC[0][15:], "azimuth"),
    ):
        with pytest.raises(InputError, match=named):
            sightings(saved(line))


def test_states_outside_the_usable_times_are_only_interpolated_between(saved):
    text = samples.oem(more=[f"USEABLE_START_TIME = {samples.stamp(30)}"])
    result = quietly(simharness.fit, saved(text), dynamics="two-body")
    assert len(result.residuals) == (samples.MINUTES >= 30).sum()


@pytest.mark.parametrize("is_repeated", [False, True])
def test_an_ephemeris_is_not_interpolated_across_a_burn(saved, is_repeated):
    burned = samples.states([60])[0] + [0, 0, 0, 0, 0, 0.002]
    before, after = samples.MINUTES[: 12 + is_repeated], samples.MINUTES[12:]
    rows = np.vstack([samples.states(before), samples.ref.ellipse(burned, 60.0 * (after - 60))])
    path = saved(samples.oem([*before, *after], rows))
    close(quietly(position, path, 67), samples.ref.ellipse(burned, np.array([420.0]))[0, :3], 1e-3)


def test_tdb_is_ahead_of_utc_by_69_seconds(saved):
    close(
        position(saved(samples.oem(scale="TDB")), 30),
        samples.states([30 + 69.1854 / 60])[0, :3],
        1e-3,
    )


def test_an_operator_s_plain_ephemeris_is_read(saved):
    close(position(saved(samples.plain_ephemeris()), 32), samples.states([32])[0, :3], 0.01)


@pytest.mark.parametrize("written", [" 0 60  0.0", " 1 60  0.0", " 0 59 60.0"])
def test_an_sp3_time_that_was_rounded_up_is_taken_from_its_neighbours(saved, written):
    expected = position(saved(samples.sp3()), 62)
    text = samples.sp3().replace("1  1  0  0.0", f"1 {written}")
    assert text != samples.sp3() and (position(saved(text), 62) == expected).all()


def circular_opm(*more):
    lines = SAMPLES["sample.opm"].split("X =")[0].splitlines()
    state = zip(
        ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"), (7000, 0, 0, 0, 7.546053, 0), strict=True
    )
    return "\n".join([*lines, *(f"{key} = {x}" for key, x in state), *more])


@pytest.mark.parametrize(
    ("frame", "along", "radial_km_s"),
    [("RTN", "1", 0), ("RTN", "1e6 [m**2]", 0), ("RSW_ROTATING", "1", 7.546053 / 7000)],
)
def test_the_frame_and_the_units_of_a_covariance(saved, frame, along, radial_km_s):
    axes = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
    given = {f"C{a}_{b}": 1e-20 * (a == b) for k, a in enumerate(axes) for b in axes[: k + 1]}
    lines = (f"{key} = {x}" for key, x in (given | {"CY_Y": along}).items())
    start = read_orbit(saved(circular_opm(f"COV_REF_FRAME = {frame}", *lines)))
    close(np.sqrt(np.diag(start.covariance))[[1, 3]], [1, radial_km_s], 1e-8)


def test_a_maneuver_in_a_true_of_date_frame_is_turned(saved):
    """In 25.16 years the equinox has moved back by 50.3 arcsec a year."""
    burn = ["MAN_EPOCH_IGNITION = 2025-03-01T03:30:00", "MAN_DURATION = 0", "MAN_REF_FRAME = TOD"]
    text = circular_opm(*burn, "MAN_DV_1 = 1", "MAN_DV_2 = 0", "MAN_DV_3 = 0")
    (planned,) = read_orbit(saved(text)).planned
    close(206264.8 * np.arccos(planned.dv_km_s[0]), 25.16 * 50.29, 20)


@pytest.mark.parametrize("order", [1, -1])
def test_of_two_issues_of_an_element_set_the_later_is_used(saved, order):
    issues = [
        OMM
        | {"CREATION_DATE": f"2008-09-2{k}T00:00:00", "MEAN_ANOMALY": k, "EPHEMERIS_TYPE": "0.0"}
        for k in (1, 2)
    ]
    expected = read_orbit(saved(json.dumps(issues[1:]))).state
    close(read_orbit(saved(json.dumps(issues[::order]))).state, expected, 0)


def test_monthly_forecasts_of_space_weather_are_used_until_they_end(saved):
    header = "DATE,AP1,AP2,AP3,AP4,AP5,AP6,AP7,AP8,F10.7_OBS\n"
    weather = SpaceWeather(str(saved(header + "2040-01-01,,,,,,,,,90\n2040-02-01,,,,,,,,,121\n")))
    new_year = 66154
    assert [x.f107 for x in weather.around(new_year + 10, 1)] == [99, 100, 101]
    with pytest.warns(SimharnessWarning, match="outside the space weather table"):
        weather.warn_if_unknown(new_year, new_year + 90)
