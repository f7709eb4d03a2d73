"""Arguments and output that several commands share."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from simharness.commands.guard import WARNINGS_GIVEN
from simharness.errors import InputError, quoted
from simharness.formats.saving import output_kind
from simharness.protected import protect, refuse_if_protected
from simharness.report.terminal import show, tell
from simharness.report.text import Table, fixed

STATE_HEADER = ("x km", "y km", "z km", "vx km/s", "vy km/s", "vz km/s")
ELEMENT_HEADER = ("a km", "e", "i deg", "raan deg", "argp deg", "nu deg")


def print_json(data: Any) -> None:
    """With every warning that the command has given."""
    print(json.dumps(data | {"warnings": list(WARNINGS_GIVEN)}, indent=2, allow_nan=False))


def pairs(given: Iterable[str], flag: str) -> dict[str, Any]:
    """NAME=VALUE arguments. A value is read as in a campaign file, and commas make a list."""
    out = {}
    for text in given:
        from simharness.formats.yaml_file import parse_yaml

        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"{flag} is {quoted(text)}; write it as NAME=VALUE")
        listed = "," in value and value[0] not in "[{\"'"
        try:
            out[name] = parse_yaml(f"[{value}]" if listed else value, flag)[0]
        except InputError:
            out[name] = value
    return out


def check_outputs(
    source: Any, out: str | None, kinds: Sequence[str], plot: str | None = None
) -> None:
    """Before any work is done. Any other input is protected as it is read."""
    if source:
        protect(source)
    for path, allowed in ((out, kinds), (plot, ("png", "svg", "pdf"))):
        if path is not None:
            output_kind(path, *allowed)
            refuse_if_protected(path)


def wrote(paths: Iterable[str | Path]) -> None:
    for path in paths:
        tell(f"wrote {path}")


def when(epoch: str | float | None) -> str:
    return "-" if epoch is None else epoch if isinstance(epoch, str) else f"{epoch:.3f} s"


def state_cells(state: dict[str, Any]) -> list[str]:
    """Of a state in its JSON form, under ``STATE_HEADER``."""
    if state["r_km"] is None:
        return ["-"] * 6
    return [*(fixed(x, 6) for x in state["r_km"]), *(fixed(x, 9) for x in state["v_km_s"])]


def element_cells(state: dict[str, Any]) -> list[str]:
    """Of a state in its JSON form, under ``ELEMENT_HEADER``."""
    values = list((state["elements"] or dict.fromkeys(ELEMENT_HEADER)).values())
    values[3:] = (x and round(x, 4) % 360 for x in values[3:])
    return [
        "-" if x is None else fixed(x, places)
        for x, places in zip(values, (3, 6, 4, 4, 4, 4), strict=True)
    ]


def _figure(value: Any) -> str:
    if isinstance(value, list):
        return "[" + ", ".join(map(_figure, value)) + "]"
    return f"{value:z.9g}" if isinstance(value, float) else "-" if value is None else str(value)


def show_steps(title: str, steps: dict[str, Any]) -> None:
    """From their JSON form. A list of mappings, such as the iterations, gets a table of its own."""
    tables = {
        name: x for name, x in steps.items() if isinstance(x, list) and x and isinstance(x[0], dict)
    }
    rows = [[name, _figure(x)] for name, x in steps.items() if name not in tables]
    show(Table(title, ["symbol", "value"], rows))
    for name, items in tables.items():
        rows = [[str(k), *map(_figure, item.values())] for k, item in enumerate(items)]
        show(Table(name.capitalize(), ["", *items[0]], rows))
