"""Describes the public interface as plain data.

Run against a release, this prints the record that tests/fixtures keeps of it.
"""

import dataclasses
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
JSON_COMMANDS = (
    "solve obs.csv",
    "reconstruct obs.csv",
    "transfer --from 7000,0,0,0,0 --to 14000,0.5,0,0,0",
    "propagate --elements 7000,0,0,0,0,0 --seconds 60",
    "verify laplace",
    "compare quiet noisy",
    "replay quiet --worst",
    "solvers",
)


def _arguments(function):
    """Each argument's name, whether it must be given, and its place if it has one."""
    found = inspect.signature(function).parameters.values()
    return {
        x.name: {
            "required": x.default is x.empty and x.kind != x.VAR_KEYWORD,
            "place": k if x.kind == x.POSITIONAL_OR_KEYWORD else None,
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
    """Campaign keys, JSON keys and solver options. ``command`` runs a line and gives its output."""
    noisy = CAMPAIGN | {"observations": CAMPAIGN["observations"] | {"noise_arcsec": 1}}
    for name, campaign in (("quiet", CAMPAIGN), ("noisy", noisy)):
        Path(f"{name}.yaml").write_text(json.dumps(campaign))
        command(f"run {name}.yaml --no-plots --out {name}")
    command("simulate quiet.yaml --out obs.csv")
    answers = {line.split()[0]: json.loads(command(f"{line} --json")) for line in JSON_COMMANDS}
    return {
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
    print(json.dumps(whole, indent=1, sort_keys=True))
