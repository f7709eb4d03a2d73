"""Describes the public interface as plain data.

Run against a release, this prints the record that tests/fixtures keeps of it.
"""

import dataclasses
import functools
import inspect
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import typer

import simharness
from simharness import cli

CAMPAIGN = {
    "trials": 20,
    "orbit": {"a_km": 26560, "e": 0.01, "i_deg": 55, "raan_deg": 40, "nu_deg": 35},
    "maneuvers": [{"at_s": 3600, "dv_rtn_m_s": [5, 30, 10]}],
    "observations": {"tracks_at_s": [0, 7200], "count": 5, "spacing_s": 600, "noise_arcsec": 0.1},
    "solvers": ["gauss", "intersection"],
}
PLAIN = (str, int, float, type(None))
JSON_COMMANDS = (
    "solve obs.csv",
    "reconstruct obs.csv",
    "transfer --from 7000,0,0,0,0 --to 14000,0.5,0,0,0",
    "propagate --elements 7000,0,0,0,0,0 --seconds 60",
    "verify laplace",
    "compare quiet noisy",
    "replay quiet --worst",
    "solvers",
    "fit obs.csv",
    "link cluster.csv",
    "predict geo.json --site psudo --hours 1",
)
GEO = {
    "orbit": {"geo_lon_deg": -100, "i_deg": 0.1},
    "dynamics": {"model": "precise", "radiation_m2_kg": 0.03},
    "observations": {"nights": 6, "night_hours": [21, 0, 3], "count": 5, "spacing_s": 30},
}
GEO_BURN = GEO | {"maneuvers": [{"at_s": 230000, "dv_rtn_m_s": [0, 0.1, 1]}]}
CLUSTER = GEO | {
    "neighbours": [{"orbit": {"geo_lon_deg": -100.05, "i_deg": 0.03}}],
    "observations": GEO["observations"] | {"nights": 3, "tagged": False},
}
#: A command, the path of a number in its JSON, and how far that may move. The tolerances of
#: estimates are about their sigmas, so that a better method passes and a changed unit does not.
ANSWERS = (
    ("solve obs.csv --solver gauss", "tracks.0.r_km", 1e-3),
    ("reconstruct obs.csv", "burns.0.dv_rtn_m_s", 0.2),
    ("reconstruct geo.csv", "burns.0.dv_rtn_m_s.1", 0.005),
    ("reconstruct geo.csv", "burns.0.dv_rtn_m_s.2", 0.05),
    ("reconstruct geo.csv", "burns.0.sigma_rtn_m_s.2", 0.01),
    ("reconstruct geo.csv", "totals.along_track_m_s", 0.005),
    ("reconstruct geo.csv", "last_orbit.r_km", 0.3),
    ("reconstruct geo.csv", "sigma_arcsec", 0.1),
    ("reconstruct geo.csv --min-probability 0.99", "total_dv_m_s", 0.05),
    ("link cluster.csv", "objects.0.last_orbit.r_km", 0.3),
    ("link cluster.csv", "objects.1.last_orbit.r_km", 0.3),
    ("predict geo.json --site psudo --hours 1", "pointings.5.ra_deg", 5e-4),
    ("transfer --from 7000,0,0,0,0 --to 14000,0.5,0,0,0", "points.0.dv_m_s", 1e-3),
    ("propagate --elements 7000,0,50,0,0,0 --seconds 6000 --dynamics j2", "final.r_km", 1e-5),
)


def _arguments(function):
    """Each argument's name, whether it must be given, and any place and plain default."""
    found = inspect.signature(function).parameters.values()
    return {
        x.name: {
            "required": x.default is x.empty and x.kind != x.VAR_KEYWORD,
            "place": k if x.kind == x.POSITIONAL_OR_KEYWORD else None,
            **({"default": x.default} if isinstance(x.default, PLAIN) else {}),
        }
        for k, x in enumerate(found)
        if not x.name.startswith("_")
    }


def _members(kind):
    fields = [x.name for x in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    inherited = (name for x in kind.__mro__ if "simharness" in x.__module__ for name in vars(x))
    return sorted(name for name in {*inherited, *fields} if not name.startswith("_"))


def python_names():
    """Users build these five types. The others are results, whose members they only read."""
    built = ("Observations", "Estimate", "BurnEstimate", "Gap", "State")
    out = {}
    for name in set(simharness.__all__) - {"__version__"}:
        value = getattr(simharness, name)
        out[name] = {"members": _members(value)} if inspect.isclass(value) else {}
        if name in built or inspect.isfunction(value):
            out[name]["arguments"] = _arguments(value)
    return out


def flags():
    commands = typer.main.get_command(cli.app).commands
    return {
        name: sorted(flag for x in command.params for flag in (*x.opts, *x.secondary_opts))
        for name, command in commands.items()
    }


def flag_defaults():
    commands = typer.main.get_command(cli.app).commands
    return {
        f"{name} {x.opts[0]}": x.default
        for name, command in commands.items()
        for x in command.params
        if isinstance(x.default, PLAIN)
    }


def _at(value, path):
    for key in path.split("."):
        value = value[int(key) if key.isdigit() else key]
    return value


def _leaves(value, above=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves(item, f"{above}{key}.")
    else:
        yield above[:-1], value


def _paths(value, above=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield above + key
            yield from _paths(item, f"{above}{key}.")
    elif isinstance(value, list):
        for item in value:
            yield from _paths(item, above)


def campaign_keys(schema):
    """The dotted path of every key. The names of the schema's own definitions are private."""

    def below(node, above):
        if "$ref" in node:
            yield from below(schema["$defs"][node["$ref"].rpartition("/")[2]], above)
        for key, inner in node.get("properties", {}).items():
            yield above + key
            yield from below(inner, f"{above}{key}.")
        for inner in (*node.get("anyOf", ()), node.get("items"), node.get("additionalProperties")):
            if isinstance(inner, dict):
                yield from below(inner, above)

    return sorted(set(below(schema, "")))


def printed(command):
    """Keys, defaults, options and answers. ``command`` runs a line and gives its output."""
    noisy = CAMPAIGN | {"observations": CAMPAIGN["observations"] | {"noise_arcsec": 1}}
    for name, campaign in (("quiet", CAMPAIGN), ("noisy", noisy)):
        Path(f"{name}.yaml").write_text(json.dumps(campaign))
        command(f"run {name}.yaml --no-plots --out {name}")
    command("simulate quiet.yaml --out obs.csv")
    for name, campaign in (("geo", GEO_BURN), ("cluster", CLUSTER)):
        Path(f"{name}.yaml").write_text(json.dumps(campaign))
        command(f"simulate {name}.yaml --out {name}.csv")
    answer = functools.cache(lambda line: json.loads(command(f"{line} --json")))
    Path("geo.json").write_text(json.dumps(answer("reconstruct geo.csv")))
    answers = {line.split()[0]: answer(line) for line in JSON_COMMANDS}
    return {
        "answers": {
            f"{line}: {path}": {"value": _at(answer(line), path), "within": tolerance}
            for line, path, tolerance in ANSWERS
        },
        "campaign_defaults": dict(_leaves(simharness.open_results("quiet").campaign)),
        "campaign": campaign_keys(json.loads(command("schema"))),
        "json": {name: sorted(set(_paths(answer))) for name, answer in answers.items()},
        "solvers": {x["name"]: x["options"] for x in answers["solvers"]["solvers"]},
    }


def _in_a_process(line):
    arguments = [sys.executable, "-m", "simharness", *line.split()]
    return subprocess.run(arguments, capture_output=True, text=True).stdout


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        whole = {"python": python_names(), "flags": flags(), **printed(_in_a_process)}
        whole["flag_defaults"] = flag_defaults()
    print(json.dumps(whole, indent=1, sort_keys=True))
