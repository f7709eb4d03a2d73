"""From a failed check of a campaign to one line that names the place, the cause and the fix."""

from __future__ import annotations

import re
import typing
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pydantic import BaseModel, ValidationError

from simharness.campaigns.spec.settings import Campaign
from simharness.errors import InputError, quoted, suggestion
from simharness.truth.fields import Fault, is_number

_WANTED = {
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "bool": "true or false",
    "string": "text",
    "list": "a list, like [1, 2]",
    "dict": "keys and values",
    "model": "keys and values",
}
_LIMITS = {"ge": "{} or more", "gt": "more than {}", "le": "{} or less", "lt": "less than {}"}


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, typing.get_args(annotation))), None)


def _keys(model: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in model.model_fields.items()]


def dotted_path(key: str) -> str | None:
    """The whole path of the setting that a bare key names or nearly names."""
    # The plan's noise is meant more often than a site's own, so the plan comes last and wins.
    sections = [name for name in reversed(Campaign.model_fields) if name != "observations"]
    sections.append("observations")
    paths = {
        inner_key: f"{name}.0.{inner_key}" if name == "maneuvers" else f"{name}.{inner_key}"
        for name in sections
        if (inner := _model_in(Campaign.model_fields[name].annotation))
        and name not in ("sites", "sweep")
        for inner_key in _keys(inner)
    }
    near = (path for name, path in sorted(paths.items()) if name.startswith(f"{key}_"))
    return paths.get(key) or next(near, None)


def _unknown(model: type[BaseModel], path: list[str]) -> str:
    for part in path[:-1]:
        if part in model.model_fields:
            model = _model_in(model.model_fields[part].annotation) or model
    fix, home = suggestion(path[-1], _keys(model)), dotted_path(path[-1])
    if not fix.startswith("did") and path[-1] in Campaign.model_fields:
        fix = "it belongs at the top level"
    elif home and (not fix.startswith("did") or home.endswith(f".{path[-1]}")):
        section, *_, key = home.split(".")
        fix = f'it belongs under "{section}"' + (f', as "{key}"' if key != path[-1] else "")
    return f"unknown key {quoted(path[-1])}; {fix}"


def _slip(path: list[str], value: Any, kind: str) -> str | None:
    """The usual slips of YAML, which a plain "wrong type" would not explain."""
    if path and path[-1].endswith("rtn_m_s") and not (isinstance(value, list) and len(value) == 3):
        size = value if is_number(value) else 1
        return f"give three parts: radial, along-track and normal, like [0, {size}, 0]"
    if path[-1:] == ["epoch"] or kind != "value_error" and not kind.startswith(("int", "float")):
        return None
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d*\.?\d+([eE][-+]?\d+)?\s*", value):
        return f"{quoted(value)} is text, because it is in quotes; remove them"
    if isinstance(value, list) and value and all(map(is_number, value)) and len(path) > 1:
        swept = f"{'.'.join(path)}: {quoted(value)[1:-1]}"
        return f"it takes one number; to try several, put this under sweep: {swept}"
    return None


def _described(error: Mapping[str, Any], model: type[BaseModel]) -> Fault:
    path, kind, facts = [str(part) for part in error["loc"]], error["type"], error.get("ctx", {})
    given = "an empty value" if error["input"] is None else quoted(error["input"])
    if kind not in ("extra_forbidden", "missing") and (slip := _slip(path, error["input"], kind)):
        problem = slip
    elif kind == "value_error":
        path += filter(None, [getattr(facts["error"], "key", "")])
        problem = str(facts["error"])
    elif kind == "extra_forbidden":
        problem = _unknown(model, path)
    elif kind == "missing":
        problem = "it is missing; add it"
    elif "min_length" in facts or "max_length" in facts:
        bound = (
            f"at least {facts['min_length']}"
            if "min_length" in facts
            else f"at most {facts['max_length']}"
        )
        problem = f"{given} has the wrong length; give {bound}"
    elif limit := next((key for key in _LIMITS if key in facts), None):
        problem = f"{given} is out of range; give {_LIMITS[limit].format(facts[limit])}"
    else:
        problem = (
            f"{given} cannot go here; give {_WANTED.get(kind.partition('_')[0], 'another value')}"
        )
    return Fault(".".join(path), problem)


def checked(model: Any, data: Any) -> Any:
    """A model's instance, or a ``Fault``. An unknown key comes first: it often causes the rest."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        first = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise _described(first, model) from None


@contextmanager
def at_key(key: str) -> Iterator[None]:
    """Report bad input as a fault of this setting."""
    try:
        yield
    except InputError as error:
        raise Fault(key, str(error)) from None


@contextmanager
def located(source: str, lines: Mapping[tuple[str, ...], int]) -> Iterator[None]:
    """Turn a ``Fault`` into an error with the line of its key, or of the nearest key above."""
    try:
        yield
    except Fault as fault:
        dotted = {".".join(path): line for path, line in lines.items()}
        parts = fault.key.split(".")
        above = (".".join(parts[:end]) for end in range(len(parts), -1, -1))
        line = next((f":{dotted[key]}" for key in above if key in dotted), "")
        key = quoted(fault.key, 100)[1:-1].removeprefix("sweep.")
        named = (
            f"{key}: "
            if key and not str(fault).startswith(("unknown key", "unknown solver"))
            else ""
        )
        raise InputError(f"{source}{line}: {named}{fault}") from None
