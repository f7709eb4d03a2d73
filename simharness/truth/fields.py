"""The kinds of value that a campaign's settings take."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, WithJsonSchema

from simharness.astro.earth.time import parse_iso
from simharness.errors import quoted, suggestion

DRAWS = ("uniform", "log_uniform", "normal", "choice")
LARGEST = 1e10


class Settings(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True,
        coerce_numbers_to_str=True,
    )  # fmt: skip


class Fault(ValueError):
    """A bad setting. ``key`` is its dotted path below the place where it is raised."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def extremes(value: Any) -> tuple[float, ...]:
    """The values to check a setting at: itself, a draw's two ends, or a normal draw's mean."""
    if not isinstance(value, dict):
        return (value,)
    ((kind, pair),) = value.items()
    if kind == "choice":
        return tuple(sorted(x for option in pair for x in extremes(option)))
    return (pair[0],) if kind == "normal" else tuple(pair)


def draws_in(node: Any, path: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """Each draw among nested settings, with its dotted path."""
    if isinstance(node, dict) and len(node) == 1 and set(node) <= set(DRAWS):
        yield path, node
    elif isinstance(node, dict | list):
        for key, value in node.items() if isinstance(node, dict) else enumerate(node):
            yield from draws_in(value, f"{path}.{key}".lstrip("."))


def _draw(value: dict[Any, Any]) -> dict[str, list[Any]]:
    kind, pair = next(iter(value.items()), (None, None))
    if len(value) != 1 or kind not in DRAWS:
        raise ValueError(f"{quoted(kind)} is not one draw; {suggestion(kind, DRAWS)}")
    if kind == "choice":
        options = pair if isinstance(pair, list) else []
        if not options or not all(isinstance(x, dict) or is_number(x) for x in options):
            raise ValueError("choice takes numbers or draws, like {choice: [0, {uniform: [1, 2]}]}")
        return {kind: [_draw(x) if isinstance(x, dict) else float(x) for x in options]}
    if not (
        isinstance(pair, list)
        and len(pair) == 2
        and all(is_number(x) and abs(x) < LARGEST for x in pair)
    ):
        raise ValueError(f"{kind} takes two numbers; write it like {{{kind}: [1, 2]}}")
    if pair[1] < (0 if kind == "normal" else pair[0]) or kind == "log_uniform" and pair[0] <= 0:
        rule = {"normal": "a sigma of 0 or more", "uniform": "the lower end first"}
        raise ValueError(
            f"{kind} is {pair}; give {rule.get(kind, 'two positive ends, the lower first')}"
        )
    return {kind: [float(x) for x in pair]}


def drawn(low: float = -LARGEST, high: float = LARGEST, *, above: bool = False) -> Any:
    """A number within bounds, or a per-trial draw of one. With ``above``, ``low`` is left out."""

    def check(value: Any) -> Any:
        if not isinstance(value, dict) and not (is_number(value) and abs(value) < math.inf):
            raise ValueError(
                f"{quoted(value)} is not a number; write one like 1.5 or 1e-3, without a unit"
            )
        value = _draw(value) if isinstance(value, dict) else value
        for x in extremes(value):
            if not low <= x <= high or above and x == low:
                least = f"above {low:g}" if above else f"of {low:g} or more"
                rule = least if high == LARGEST and x <= low else f"from {low:g} to {high:g}"
                raise ValueError(f"{quoted(x)[1:-1]} is out of range; give a number {rule}")
        return value if isinstance(value, dict) else float(value)

    pair = {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2}
    draw = {
        "type": "object",
        "properties": dict.fromkeys(DRAWS, pair) | {"choice": {"type": "array", "minItems": 1}},
        "additionalProperties": False,
    }
    plain = {"type": "number", "exclusiveMinimum" if above else "minimum": low, "maximum": high}
    return Annotated[Any, PlainValidator(check), WithJsonSchema({"anyOf": [plain, draw]})]


def shorthand(expand: Callable[[Any], Any], written_as: Any) -> BeforeValidator:
    return BeforeValidator(expand, json_schema_input_type=written_as)


def one_of(kind: str, choices: tuple[str, ...]) -> Any:
    def check(value: Any) -> str:
        if value not in choices:
            raise ValueError(f"unknown {kind} {quoted(value)}; {suggestion(value, choices)}")
        return value

    return Annotated[str, PlainValidator(check), WithJsonSchema({"enum": list(choices)})]


def _whole(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"{str(value).lower()} is not a number; give a whole one")
    return value


def _time(value: Any) -> str:
    try:
        parse_iso(str(value)[:100])
    except ValueError as error:
        raise ValueError(f"{quoted(value)} is not a time: {error}") from None
    return str(value)


Number: Any = drawn()
Positive: Any = drawn(0, above=True)
Sigma: Any = drawn(0)
Share: Any = drawn(0, 1)
Whole = Annotated[int, BeforeValidator(_whole)]
Time = Annotated[str, BeforeValidator(_time)]
