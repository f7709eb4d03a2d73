"""The check of a public call's arguments, so that a wrong type is an ``InputError``."""

import functools
import inspect
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar, cast

import numpy as np

from simharness.errors import InputError, quoted, suggestion

F = TypeVar("F", bound=Callable[..., Any])
#: For each plain annotation: the types that pass, and its words. Other annotations pass anything.
_KINDS: dict[str, tuple[Any, str]] = {
    "float": (numbers.Real, "a number"),
    "int": (numbers.Integral, "a whole number"),
    "bool": ((numbers.Integral, np.bool_), "True or False"),
    "str": (str, "text"),
    "Path": (os.PathLike, "a path"),
    "Mapping": (Mapping, "a mapping"),
    "Iterable": (Iterable, "a list"),
    "None": (type(None), "None"),
}


def _check(call: str, name: str, annotation: Any, value: Any) -> None:
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    kinds = [part.strip().partition("[")[0].rpartition(".")[2] for part in text.split("|")]
    if not set(kinds) <= _KINDS.keys():
        return
    plain = value.item() if getattr(value, "shape", None) == () else value
    if not any(isinstance(plain, _KINDS[kind][0]) for kind in kinds):
        wanted = " or ".join(_KINDS[kind][1] for kind in kinds if kind != "None")
        raise InputError(
            f"{call}: {name} is {quoted(value)}, of type {type(value).__name__}; give {wanted}"
        )


def public(function: F) -> F:
    """Refuse arguments that do not suit the function's signature or its plain annotations."""
    signature, call = inspect.signature(function), function.__name__
    known = signature.parameters
    takes_any = any(x.kind == x.VAR_KEYWORD for x in known.values())

    @functools.wraps(function)
    def checked(*args: Any, **keywords: Any) -> Any:
        for name in () if takes_any else sorted(keywords.keys() - known.keys()):
            raise InputError(f"there is no argument {quoted(name)}; {suggestion(name, known)}")
        try:
            given = signature.bind(*args, **keywords).arguments
        except TypeError as error:
            raise InputError(f"{call}: {error}; see help(simharness.{call})") from None
        for name, value in given.items():
            _check(call, name, known[name].annotation, value)
        return function(*args, **keywords)

    return cast(F, checked)
