import json
import os
import re
import shutil
import subprocess
from html import unescape
from pathlib import Path

import pytest
from helpers import MEO, run

import simharness

NAME = "<script>$x^$[red]"
SWEEP = {"observations.spacing_s": [10, 600, 20000], "observations.noise_arcsec": [0, 10]}
BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome-headless-shell")
QUIET = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    solvers = [{"name": "gauss", "label": NAME}, "batch"]
    settings = {"trials": 40, "plan": {"max": 100}, "expect": [{"max": 1}], "sweep": SWEEP}
    return run(
        tmp_path_factory.mktemp("page"), name=NAME, solvers=solvers, plots=True, **settings
    ).path


def texts(svg):
    return [
        unescape(x)
        for x in re.findall(r"<text[^>]*>([^<]*)<", Path(svg).read_text(encoding="utf-8"))
    ]


def browse(page, scratch):
    """The page as Chromium holds it, its console lines, and the addresses that it asked for."""
    if not (
        browser := os.environ.get("CHROMIUM")
        or next(filter(None, map(shutil.which, BROWSERS)), None)
    ):
        pytest.skip("Chromium is not installed, and CHROMIUM does not name it")
    log = scratch / "net.json"
    line = [
        browser,
        *QUIET.split(),
        f"--user-data-dir={scratch / 'profile'}",
        f"--log-net-log={log}",
    ]
    line += ["--no-sandbox"] * (os.geteuid() == 0) + ["--host-resolver-rules=MAP * ~NOTFOUND"]
    shown = subprocess.run(
        [*line, "--enable-logging=stderr", "--dump-dom", page.as_uri()],
        capture_output=True,
        text=True,
        timeout=100,
        check=True,
    )
    events = (event.get("params", {}) for event in json.loads(log.read_text())["events"])
    asked = [x["url"] for x in events if x.get("initiator") in ("null", "file://")]
    return shown.stdout, [x for x in shown.stderr.splitlines() if "CONSOLE" in x], asked


def test_in_chromium_the_name_is_text_with_no_errors_and_no_requests(folder, tmp_path):
    dom, console, asked = browse(folder / "report.html", tmp_path)
    assert "<h1>&lt;script&gt;$x^$[red]</h1>" in dom and "<script" not in re.sub(
        r'"[^"]*"', "", dom
    )
    assert dom.count("<img") >= 4 and console == asked == []


def test_that_check_sees_errors_and_requests(tmp_path):
    (page := tmp_path / "bad.html").write_text(
        '<script>nothing()</script><img src="http://localhost:9/x.png">'
    )
    _, console, asked = browse(page, tmp_path)
    assert console and asked


def test_a_map_has_the_name_the_bound_and_its_marks(folder, cli):
    assert (
        cli("plot", folder, "--metric", "position_error_km", "--format", "svg", "--out", ".").code
        == 0
    )
    shown = texts("position_error_km.svg")
    assert shown.count(NAME) == 2 and {"0", "not visible", "failed", "best spacing"} <= set(shown)
    assert "Cramér-Rao bound (RMS)" not in shown  # a median is not drawn against it
    median = simharness.open_results(folder).summary.position_error_km.sel(statistic="median")
    assert f"{median.sel(solver='batch', spacing_s=600, noise_arcsec=10).item():.2g}" in [
        f"{float(x):.2g}" for x in shown if x.isdigit()
    ]
    assert (
        cli(
            "plot", folder, "--metric", "position_error_km", "--statistic", "rms", "--out", "f.svg"
        ).code
        == 0
    )
    assert "Cramér-Rao bound (RMS)" in texts("f.svg")


def test_a_figure_takes_a_size_and_a_title_and_embeds_truetype(folder, cli):
    line = ("plot", folder, "--metric", "position_error_km", "--size", "12.7x7.62cm")
    assert cli(*line, "--title", "$x^$ & y", "--out", "f.svg").code == 0
    assert 'width="360pt" height="216pt"' in Path("f.svg").read_text() and "$x^$ & y" in texts(
        "f.svg"
    )
    assert cli(*line, "--out", "f.pdf").code == 0
    assert b"FontFile2" in Path("f.pdf").read_bytes() and b"Type3" not in Path("f.pdf").read_bytes()
    assert "like 6x4" in cli(*line[:-1], "wide", "--out", "f.pdf").err


def test_tables_export_with_their_intervals_and_names_stay_text(folder, cli):
    summary = simharness.open_results(folder).summary
    at = {"solver": "batch", "spacing_s": 600, "noise_arcsec": 10, "statistic": "median"}
    ends = [summary[f"position_error_km{x}"].sel(at).item() for x in ("", "_low", "_high")]
    for name, split, escaped in (
        ("t.md", "|", r"\<script\>\$x"),
        ("t.tex", "&", r"\$x\textasciicircum"),
    ):
        assert cli("export", folder, "--out", name, "--metric", "position_error_km").code == 0
        text = Path(name).read_text()
        (row,) = (x for x in text.splitlines() if re.match(r"\W*600 . 10 ", x))
        found = re.findall(r"\d[\d.]*", row.strip("|").split(split)[-1].replace(",", ""))
        assert list(map(float, found)) == pytest.approx(ends, rel=0.006)
        assert escaped in text and "not visible" in text


@pytest.mark.parametrize("name", [NAME, "../x", "/tmp/x", "..", "a\x1b[31mb"])
def test_a_name_stays_text_and_stays_under_results(cli, tmp_path, name):
    Path("c.yaml").write_text(json.dumps({"name": name, "orbit": MEO, "trials": 5}))
    assert name.replace("\x1b", "\\x1b") + ":" in cli("run", "c.yaml", "--no-plots").out
    assert [path.parent.parent for path in tmp_path.rglob("summary.nc")] == [tmp_path / "results"]


def test_three_axes_by_selection_and_facets(cli):
    run("out", trials=5, sweep=SWEEP | {"observations.count": [3, 5]})
    draw = ("plot", "out", "--metric", "velocity_error_m_s", "--out", "f.svg")
    assert cli(*draw, "--facet", "noise_arcsec", "--statistic", "p95").code == 0
    assert {"noise_arcsec = 0", "noise_arcsec = 10", "count"} <= set(texts("f.svg"))
    assert cli(*draw, "--select", "count=5", "--select", "noise_arcsec=0").code == 0
    assert "noise_arcsec = 0, count = 5" in " ".join(texts("f.svg"))
    assert "choose from 3, 5" in cli(*draw, "--select", "count=4").err
