"""The errors and the warning that users see."""

import contextvars
import difflib
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

#: What to try when no orbit fits.
CHECK_SITE = "check the times and the site, above all the sign of its longitude (east is positive)"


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


_kept = contextvars.ContextVar[list[str] | None]("kept", default=None)


@contextmanager
def silenced() -> Iterator[list[str]]:
    """Drop this thread's notes, and keep its warnings in a list in place of giving them.

    Unlike ``warnings.catch_warnings``, this leaves the other threads of a worker alone.
    """
    kept: list[str] = []
    token = _kept.set(kept)
    try:
        yield kept
    finally:
        _kept.reset(token)


def is_silenced() -> bool:
    return _kept.get() is not None


def warn(message: str) -> None:
    if (kept := _kept.get()) is None:
        warnings.warn(message, SimharnessWarning, stacklevel=2)
    else:
        kept.append(message)


def note(message: str) -> None:
    """Tell the user of a choice that was made for them."""
    if not is_silenced():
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
