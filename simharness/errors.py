"""The errors and the warning that users see."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the fix. Exit code 2."""


class NoResultError(RuntimeError):
    """The input is sound, but there is nothing to report or no way to go on. Exit code 1."""


class SimharnessWarning(UserWarning):
    """Something that limits the trust a result deserves."""


def warn(message: str) -> None:
    warnings.warn(message, SimharnessWarning, stacklevel=2)


def quoted(value: object, limit: int = 60) -> str:
    """A user's value, fit for a one-line message."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value)[: limit + 1])
    return f'"{text[:limit]}..."' if len(text) > limit else f'"{text}"'


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The nearest of the choices as a question, or else the whole list."""
    names = list(choices)
    text = str(word)[:100].lower()
    near = [name for name in names if name.startswith(text + "_")][:1]
    near = near or difflib.get_close_matches(text, names, n=1)
    return f'did you mean "{near[0]}"?' if near else "choose from " + ", ".join(names)
