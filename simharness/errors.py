"""The errors and the warning that users see."""

import contextvars
import difflib
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the fix. Exit code 2."""


class RowError(InputError):
    """Bad input in one row of a file, whose other rows may be sound."""

    def __init__(self, source: str, line: int, problem: str) -> None:
        super().__init__(source, line, problem)
        self.source, self.line, self.problem = source, int(line), problem

    def __str__(self) -> str:
        return f"{self.source}:{self.line}: {self.problem}"


class NoResultError(RuntimeError):
    """The input is sound, but there is nothing to report or no way to go on. Exit code 1."""


class SimharnessWarning(UserWarning):
    """Something that limits the trust a result deserves."""


_silent = contextvars.ContextVar("silent", default=False)


@contextmanager
def silenced() -> Iterator[None]:
    """With none of our warnings or notes from this thread."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


def warn(message: str) -> None:
    if not _silent.get():
        warnings.warn(message, SimharnessWarning, stacklevel=2)


def note(message: str) -> None:
    """Tell the user of a choice that was made for them."""
    if not _silent.get():
        logging.getLogger("simharness").warning(message)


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
