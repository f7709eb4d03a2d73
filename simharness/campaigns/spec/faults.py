"""From a failed check of a campaign to one line that names the place, the cause and the fix."""

from __future__ import annotations

import typing
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pydantic import BaseModel, ValidationError

from simharness.campaigns.spec.settings import Campaign
from simharness.errors import InputError, quoted, suggestion
from simharness.truth.fields import Fault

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


def _unknown(model: type[BaseModel], path: list[str]) -> str:
    for part in path[:-1]:
        if part in model.model_fields:
            model = _model_in(model.model_fields[part].annotation) or model
    fix = suggestion(path[-1], _keys(model))
    if not fix.startswith("did"):
        homes = {name: _model_in(field.annotation) for name, field in Campaign.model_fields.items()}
        home = next(
            (name for name, inner in homes.items() if inner and path[-1] in _keys(inner)), None
        )
        if path[-1] in Campaign.model_fields:
            fix = "it belongs at the top level"
        elif home:
            fix = f'it belongs under "{home}"'
    return f"unknown key {quoted(path[-1])}; {fix}"


def _described(error: Mapping[str, Any], model: type[BaseModel]) -> Fault:
    path, kind, facts = [str(part) for part in error["loc"]], error["type"], error.get("ctx", {})
    given = "an empty value" if error["input"] is None else quoted(error["input"])
    if kind == "value_error":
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
