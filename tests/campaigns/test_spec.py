from pathlib import Path

import jsonschema
import pytest
from helpers import ISS, ROOT, strict_json

from simharness.campaigns.spec.job import load
from simharness.formats.yaml_file import parse_yaml

EXAMPLES = sorted((ROOT / "examples").glob("*.yaml"))
LAUGHS = "a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"a{k}: &a{k} [{f'*a{k - 1}, ' * 9}]\n" for k in range(1, 12)
)
AXES = "".join(
    f"  observations.{key}: {{from: 1, to: 2, steps: 9000}}\n"
    for key in ("spacing_s", "noise_arcsec", "bias_arcsec")
)


@pytest.mark.parametrize(
    "text, line, words",
    [
        ("orbit: leo\nobservations:\n  count: 3\n  spacing: 60\n", 4, 'did you mean "spacing_s"'),
        ("orbit: leo\ntrials: 5\ntrials: 6\n", 3, "trials"),
        ("orbit: leo\nobservations:\n  spacing_s: -5\n", 3, "above 0"),
        ("seed: 1\norbit: {a_km: 7000, e: 1}\n", 2, "parabola"),
        ("orbit: leo\nsolvers:\n  - gauss\n  - gaus\n", 4, 'did you mean "gauss"'),
        ("orbit: leo\nsolvers: [lambert]\n", 2, "range_noise_km"),
        ("orbit: leo\nsolvers: [joint]\n", 2, "maneuvers"),
        ("orbit: leo\nsolvers: [{name: auto, dynamic: j2}]\n", 2, 'did you mean "dynamics"'),
        ("orbit: leo\nsweep:\n  observations.spacing_s: [5, -1]\n", 3, "above 0"),
        ("orbit: leo\nsweep:\n  observations.spacing: [5, 6]\n", 3, "spacing_s"),
        (
            "orbit: leo\nsweep:\n  observations.noise_arcsec: {from: 0, to: 1, steps: 3, scale: "
            "log}\n",
            3,
            "log",
        ),
        ("orbit: leo\nexpect:\n  - {solver: auto, max: 1}\n", 3, "auto"),
        ("orbit: leo\ntrials: [\n", 3, ""),
        (
            f"orbit: {{tle: {list(ISS)}}}\nmaneuvers: [{{at_s: 1, dv_rtn_m_s: [0, 1, 0]}}]\n",
            2,
            "dynamics: full",
        ),
        (f"orbit:\n  tle: {[ISS[0], ISS[1][:-1] + '0']}\n", 2, "checksum"),
        ("orbit: " + "[" * 5000, 1, "limit"),
        ("orbit: leo\nsweep:\n" + AXES, 2, "limit"),
        (LAUGHS, None, "limit"),
        ("orbit: !!python/object/apply:os.getcwd []\n", 1, ""),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_campaign_gets_one_line_and_no_folder(cli, text, line, words):
    Path("c.yaml").write_text(text)
    result = cli("run", "c.yaml")
    assert result.code == 2 and result.err.count("\n") == 1
    assert f"c.yaml:{line or ''}" in result.err and words in result.err
    assert not Path("results").exists()


@pytest.mark.parametrize(
    "encoding, ending", [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)
def test_encodings_line_ends_and_numbers(tmp_path, encoding, ending):
    text = "name: café\nseed: 045\norbit: leo\nobservations: {noise_arcsec: 1e-3}\n"
    (file := tmp_path / "c.yaml").write_bytes(text.replace("\n", ending).encode(encoding))
    settings = load(file).settings
    assert (settings.name, settings.seed, settings.observations.noise_arcsec) == ("café", 45, 0.001)


def test_the_examples_load_and_fit_the_schema(cli):
    schema = jsonschema.Draft202012Validator(strict_json(cli("schema").out))
    assert not schema.is_valid({"orbit": "leo", "observations": {"spacing": 1}})
    for path in EXAMPLES:
        schema.validate(parse_yaml(path.read_text(encoding="utf-8"), path.name)[0])
        assert load(path).settings.name == path.stem
        assert cli("examples", path.stem).out == path.read_text(encoding="utf-8")
