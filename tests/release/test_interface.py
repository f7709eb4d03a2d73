"""A program written against a release keeps working. The records are never remade."""

import json

import interface
import pytest
from helpers import ROOT

import simharness

RECORDS = sorted((ROOT / "tests/fixtures").glob("interface-*.json"))


@pytest.fixture(params=RECORDS, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def lost(before, now):
    return {name: gone for name in before if (gone := set(before[name]) - set(now.get(name, ())))}


def test_there_is_a_record():
    assert "interface-f5b7105.json" in [path.name for path in RECORDS]


def test_names_members_and_arguments(released):
    now = interface.python_names()
    assert released["python"].keys() <= now.keys()
    for name, before in released["python"].items():
        assert set(before.get("members", ())) <= set(now[name].get("members", ())), name
        arguments = now[name].get("arguments", {})
        for argument, was in before.get("arguments", {}).items():
            assert was["place"] in (None, arguments[argument]["place"]), (name, argument)
        required = {argument for argument, x in arguments.items() if x["required"]}
        assert required <= {a for a, x in before.get("arguments", {}).items() if x["required"]}


def test_flags(released):
    assert lost(released["flags"], interface.flags()) == {}


def test_campaign_keys_json_keys_and_solver_options(released, cli):
    now = interface.printed(lambda line: cli(*line.split()).out)
    assert set(released["campaign"]) <= set(now["campaign"])
    assert lost(released["json"], now["json"]) == {}
    assert lost(released["solvers"], now["solvers"]) == {}


def test_status_codes():
    names = "pending ok ambiguous implausible not_visible degenerate no_solution not_converged"
    assert [str(simharness.Status(k)) for k in range(9)] == [*names.split(), "solver_error"]
