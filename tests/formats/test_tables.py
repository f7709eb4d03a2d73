import csv
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from helpers import close

import simharness
from simharness import InputError
from simharness.formats import limits

ROWS = [(0, 187.5, -20.25), (90, 191.25, -19.5), (180, 195.0, -18.75)]
START = datetime(2025, 3, 14, 7)


def lines(header, row):
    return (
        "\n".join([header, *(row(START + timedelta(seconds=s), ra, dec) for s, ra, dec in ROWS)])
        + "\n"
    )


def sixty(value, marks):
    minutes, seconds = divmod(round(abs(value) * 3600), 60)
    return (
        "-" * (value < 0)
        + f"{minutes // 60:02}{marks[0]}{minutes % 60:02}{marks[1]}{seconds:02}{marks[2]}"
    )


def mjd(t):
    return (t - datetime(1858, 11, 17)) / timedelta(days=1)


CLEAN = lines("time,ra_deg,dec_deg", lambda t, a, d: f"{t.isoformat()}Z,{a},{d}")
HEAD, *BODY = CLEAN.splitlines(True)
VARIANTS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": CLEAN.replace("_deg", " (°)").encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "units twice": CLEAN.replace("_deg", "_deg (degrees)"),
    "aligned": CLEAN.replace(",", "    "),
    "titles": "Night log, March\n# by hand\n\n"
    + HEAD
    + BODY[2]
    + ",,\n# cloud\n"
    + BODY[0]
    + "\n"
    + BODY[1],
    "spellings": lines(
        "Mag,UTC,Right Ascension [hours],DEC (rad)",
        lambda t, a, d: f"9,{t},{a / 15},{np.radians(d)}",
    ),
    "colons": lines(
        "time,RA (hms),Dec", lambda t, a, d: f"{t},{sixty(a / 15, '::' + ' ')},{sixty(d, ':: ')}"
    ),
    "letters": lines(
        "time,ra,dec", lambda t, a, d: f"{t},{sixty(a / 15, 'hms')},{sixty(d, 'dms')}"
    ),
    "day of year": lines(HEAD.strip(), lambda t, a, d: f"{t:%Y-%jT%H:%M:%S},{a},{d}"),
    "zone": lines(HEAD.strip(), lambda t, a, d: f"{t - timedelta(hours=7)}-07:00,{a},{d}"),
    "two columns": lines(
        "Date,Time,ra_deg,dec_deg", lambda t, a, d: f"{t:%d/%m/%Y,%H:%M:%S},{a},{d}"
    ),
    "mjd": lines("MJD,ra_deg,dec_deg", lambda t, a, d: f"{mjd(t)},{a},{d}"),
    "jd": lines("JD,ra_deg,dec_deg", lambda t, a, d: f"{mjd(t) + 2400000.5},{a},{d}"),
    "west": lines(
        HEAD.strip() + ",lat,lon,height", lambda t, a, d: f"{t},{a},{d},31.9466 N,108.8977 W,0"
    ),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (file := tmp_path / "log.txt").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return simharness.read_observations(file, **{"site": "psudo"} | options)

    return read


def same(found, clean):
    close(found.t_s + found.epoch.since(clean.epoch), clean.t_s, 1e-4)
    close(found.direction, clean.direction, 1e-12)
    close(found.site_km, clean.site_km, 1e-4)


@pytest.mark.parametrize("name", VARIANTS)
def test_an_ordinary_variant_reads_as_the_clean_file(read, name):
    same(read(VARIANTS[name], site=None if name == "west" else "psudo"), read(CLEAN))


def test_a_workbook(read, tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Log"],
        [],
        HEAD.strip().split(","),
        *([START + timedelta(seconds=s), *x] for s, *x in ROWS),
    ):
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    same(read((tmp_path / "log.xlsx").read_bytes()), read(CLEAN))


@pytest.mark.parametrize(
    "text, flag, settled",
    [
        (CLEAN.replace("2025-03-14T", "03/04/2025 "), "--date-order", {"date_order": "dmy"}),
        (
            lines("time,RA,Dec", lambda t, a, d: f"{t},{a / 15},{d}"),
            "--ra-unit",
            {"ra_unit": "hours"},
        ),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, text, flag, settled):
    with pytest.raises(InputError, match=flag):
        read(text)
    close(read(text, **settled).direction, read(CLEAN).direction, 1e-12)


@pytest.mark.parametrize("bad", ["191.25x", "", "nan", "500", "191.25,7"])
def test_a_bad_row_is_never_dropped(read, bad):
    with pytest.raises(InputError, match=r"log.txt:3: "):
        read(CLEAN.replace("191.25", bad))


@pytest.mark.parametrize("separator", [",", "\t", "    "])
@pytest.mark.parametrize("error", ["#N/A", "#VALUE!", "#DIV/0!", "#NAME?", "#NV"])
def test_a_spreadsheet_error_does_not_make_its_row_a_comment(read, error, separator):
    text = CLEAN.replace(BODY[1].split(",")[0], error).replace(",", separator)
    with pytest.raises(InputError, match=r"log.txt:3: "):
        read(text)


def test_a_wrong_longitude_sign_is_suggested(read):
    with pytest.warns(simharness.SimharnessWarning, match="longitude"):
        read(CLEAN, site="31.9466,108.8977,0")


def test_gaps_in_time_split_tracks(read):
    assert read(CLEAN + "".join(BODY).replace("T07", "T09")).track.tolist() == [0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize("limit", ["ROWS", "COLUMNS", "LINE_CHARACTERS"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, {"COLUMNS": 20, "LINE_CHARACTERS": 50}.get(limit, 2))
    with pytest.raises(InputError, match="limit"):
        read(CLEAN.replace("\n", ",x" * 30 + "\n"))


def test_a_file_over_the_limit_is_not_read(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit"):
        simharness.read_observations(tmp_path / "huge.csv")


def test_a_formula_stays_text(read, tmp_path):
    obs = read("track," + HEAD + "".join("=1+1," + row for row in BODY))
    with pytest.warns(simharness.SimharnessWarning):
        simharness.solve(obs, "gauss", sigma_arcsec=500).write(tmp_path / "out.csv")
    assert list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))[1][0] == "'=1+1"
