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


def holds(now, before):
    """Whether the settings are the same, but for any that are new."""
    if isinstance(before, dict):
        return all(key in now and holds(now[key], x) for key, x in before.items())
    if isinstance(before, list):
        return len(now) == len(before) and all(map(holds, now, before))
    return now == before


def test_there_is_a_record_of_each_release():
    assert {path.stem[-7:] for path in RECORDS} >= {"f5b7105", "06b527a", "7d1cb1d"}


def test_names_members_and_arguments(released):
    now = interface.python_names()
    assert released["python"].keys() <= now.keys()
    for name, before in released["python"].items():
        assert set(before.get("members", ())) <= set(now[name].get("members", ())), name
        arguments = now[name].get("arguments", {})
        for argument, was in before.get("arguments", {}).items():
            assert was["place"] in (None, arguments[argument]["place"]), (name, argument)
            if "default" in was:
                assert arguments[argument]["default"] == was["default"], (name, argument)
        required = {argument for argument, x in arguments.items() if x["required"]}
        assert required <= {a for a, x in before.get("arguments", {}).items() if x["required"]}


def test_flags(released):
    assert lost(released["flags"], interface.flags()) == {}
    assert released.get("flag_defaults", {}).items() <= interface.flag_defaults().items()


def test_keys_defaults_options_and_answers(cli):
    now = interface.printed(lambda line: cli(*line.split()).out)
    for released in (json.loads(path.read_text()) for path in RECORDS):
        assert set(released["campaign"]) <= set(now["campaign"])
        assert lost(released["json"], now["json"]) == {}
        assert lost(released["solvers"], now["solvers"]) == {}
        for key, default in released.get("campaign_defaults", {}).items():
            assert holds(now["campaign_defaults"][key], default), key
        for name, was in released.get("answers", {}).items():
            value = now["answers"][name]["value"]
            assert value == pytest.approx(was["value"], abs=was["within"]), name


def test_status_codes():
    names = "pending ok ambiguous implausible not_visible degenerate no_solution not_converged"
    assert [str(simharness.Status(k)) for k in range(9)] == [*names.split(), "solver_error"]
