"""The ways in which people keep files, each applied to every reader. None changes what is read."""

import gzip
import json
import re

import numpy as np
import pandas as pd
import pytest
import samples
from element_sets import tle
from helpers import ISS, close, geo, quietly
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import SAMPLES

import simharness
from simharness.formats.orbits.catalogue import Catalogue
from simharness.formats.orbits.reading import read_orbit

#: Each file, with the pattern of the lines that hold its data.
SIGHTINGS = {
    "csv": (SAMPLES["sample.csv"], r"2025-"),
    "tdm": (SAMPLES["sample.tdm"], r"ANGLE_\d"),
    "iod": (SAMPLES["sample.iod"], r"99999"),
    "uk": (SAMPLES["sample.uk"], r"25001"),
    "mpc": (SAMPLES["sample.mpc"], r" +99999"),
    "psv": (SAMPLES["sample.psv"], r"2025-"),
}
ORBITS = {
    "opm": (SAMPLES["sample.opm"], None),
    "tle": (SAMPLES["sample.tle"], None),
    "omm": (SAMPLES["sample.omm"], r"ISS"),
    "oem": (samples.oem(), r"2025-"),
    "sp3": (samples.sp3(), r"\*|PG"),
    "plain": (samples.plain_ephemeris(), r"2025|1\.0e"),
}
FILES = SIGHTINGS | ORBITS
#: These formats are read by their columns, and an SP3 record has lines that belong together.
IN_COLUMNS = ("iod", "uk", "mpc", "sp3")


def with_rows(kind, text, change):
    lines, pattern = text.splitlines(), FILES[kind][1]
    if pattern is None:
        return text
    rows = [k for k, line in enumerate(lines) if re.match(pattern, line)]
    changed = change(lines[rows[0] : rows[-1] + 1])
    return "\n".join([*lines[: rows[0]], *changed, *lines[rows[-1] + 1 :]]) + "\n"


def pasted_twice(kind, text):
    return text + text if kind == "tle" else with_rows(kind, text, lambda rows: rows + rows)


def overlapping(kind, text):
    """Two exports, of which the second starts before the first ends."""
    size = {"tdm": 2, "sp3": 2, "plain": 4}.get(kind, 1)
    return with_rows(kind, text, lambda rows: rows[: 2 * size] + rows[size:])


def newest_first(kind, text):
    return with_rows(kind, text, lambda rows: rows[::-1]) if kind in SIGHTINGS else text


def with_tabs(kind, text):
    return text if kind in IN_COLUMNS else re.sub(r"(?<=[\d=U]) +", "\t", text)


def with_blank_lines(_, text):
    return "\n" + text.replace("\n", "\n\n")


def with_trailing_spaces(_, text):
    return text.replace("\n", "  \n")


HABITS = [
    pasted_twice,
    overlapping,
    newest_first,
    with_tabs,
    with_blank_lines,
    with_trailing_spaces,
]
SAVED_AS = {
    "utf-8": str.encode,
    "notepad": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "powershell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
}


def numbers(kind, path):
    if kind in SIGHTINGS:
        obs = quietly(simharness.read_observations, path, site="psudo")
        return np.column_stack([obs.t_s[0], obs.direction[0], obs.track])
    return np.array(quietly(simharness.propagate, file=path, seconds=1000).final.r_km)


@pytest.mark.parametrize("kind", FILES)
@settings(max_examples=15)
@given(
    habits=st.sets(st.sampled_from(range(len(HABITS))), min_size=1, max_size=3),
    saved_as=st.sampled_from(list(SAVED_AS)),
)
def test_habits_change_nothing(tmp_path, kind, habits, saved_as):
    text = FILES[kind][0]
    (tmp_path / "clean").write_text(text)
    for k in sorted(habits):
        text = HABITS[k](kind, text)
    (tmp_path / "kept").write_bytes(SAVED_AS[saved_as](text))
    close(numbers(kind, tmp_path / "kept"), numbers(kind, tmp_path / "clean"), 1e-9)


@pytest.fixture(scope="module")
def table():
    return geo(nights=2).to_dataframe()


def test_a_sighting_that_was_exported_under_two_tracks_counts_once(table):
    again = table.tail(10).assign(track="b" + table.track)
    once, twice = (quietly(simharness.fit, x) for x in (table, pd.concat([table, again])))
    assert len(twice.residuals) == len(table)
    assert twice.orbits[0].position_sigma_km == pytest.approx(once.orbits[0].position_sigma_km)


@pytest.mark.parametrize("call", [simharness.fit, simharness.link])
def test_a_name_that_is_used_again_on_another_night_is_another_track(table, call):
    found = quietly(call, table.assign(track=(table.track.astype(int) - 1) % 3), workers=1)
    (one,) = getattr(found, "objects", [found])
    assert one.orbits[0].tracks == ("0", "1", "2", "0 (2)", "1 (2)", "2 (2)")


@pytest.mark.parametrize(
    ("names", "kept"),
    [
        (["#5 cand", "#5 cand", "Astra"], ("#5 cand", "Astra")),
        (["#1", "#2", "#3"], ("#1", "#2", "#3")),
        (["SAT1", "#SAT1", "#SAT2"], ("SAT1",)),
    ],
)
def test_a_hash_is_part_of_a_name_unless_it_comments_a_row_out(tmp_path, caplog, names, kept):
    lines = SAMPLES["sample.csv"].splitlines()
    rows = (f"{name},{line}\n" for name, line in zip(["satellite", *names], lines, strict=True))
    (tmp_path / "a.csv").write_text("".join(rows))
    assert simharness.read_observations(tmp_path / "a.csv", site="psudo").satellites == kept
    assert "start with #" in caplog.text


@pytest.mark.parametrize("kind", ["tle", "omm"])
def test_names_in_other_scripts_come_back(tmp_path, table, kind):
    names = ["北斗一", "北斗二"]
    both = pd.concat([table.assign(satellite=x, track=x + table.track) for x in names])
    quietly(quietly(simharness.fit, both, workers=1).write, path := tmp_path / f"a.{kind}")
    assert Catalogue.read(path).names == names


def test_two_satellites_with_one_number_stay_two_and_a_renamed_one_stays_one(tmp_path):
    first, far, later = (tle(70001, 0, 42165, 1, 60, x) for x in (0, 30, 0.001))
    (tmp_path / "a.tle").write_text(f"A\n{first}B\n{far}")
    assert Catalogue.read(tmp_path / "a.tle").names == ["A", "B"]
    (tmp_path / "a.tle").write_text(f"A\n{first}B\n{later}")
    assert Catalogue.read(tmp_path / "a.tle").names == ["70001"]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"member": [{"name": "ISS", "line1": ISS[0], "line2": ISS[1]}]}),
        "\n".join(" ".join(line.split()) for line in ISS),
        "\n".join([ISS[0], ISS[1].replace("130.5360", "130.536")]),
    ],
    ids=["wrapped", "spaces closed up", "fewer decimals"],
)
def test_element_sets_out_of_their_columns(tmp_path, text):
    (tmp_path / "clean").write_text("\n".join(ISS))
    (tmp_path / "kept").write_text(text)
    close(read_orbit(tmp_path / "kept").state, read_orbit(tmp_path / "clean").state, 1e-9)
