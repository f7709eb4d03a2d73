"""The files that the running command has read, which none of its outputs may replace.

A file is known by its device and inode, so a link or another spelling of its path is no way round.
"""

import contextvars
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from simharness.errors import InputError

_inputs = contextvars.ContextVar[dict[tuple[int, int], str] | None]("inputs", default=None)


def _identity(file: str | Path | int) -> tuple[int, int] | None:
    try:
        found = os.stat(file)
    except (OSError, ValueError):
        return None
    return found.st_dev, found.st_ino


@contextmanager
def protecting_inputs() -> Iterator[None]:
    """For the life of one command. Outside it, a program may write where it likes."""
    token = _inputs.set(dict(_inputs.get() or {}))
    try:
        yield
    finally:
        _inputs.reset(token)


def protect(file: str | Path | int, name: str | None = None) -> None:
    """``file`` is a path or a file descriptor."""
    if (inputs := _inputs.get()) is not None and (identity := _identity(file)):
        inputs[identity] = name or str(file)


def release(path: str | Path) -> None:
    """Let an input be replaced, because its output holds all that it does."""
    if (inputs := _inputs.get()) and (identity := _identity(path)):
        inputs.pop(identity, None)


def is_protected(path: str | Path) -> bool:
    return _identity(path) in (_inputs.get() or {})


def refuse_if_protected(path: str | Path) -> None:
    if (identity := _identity(path)) and (name := (_inputs.get() or {}).get(identity)):
        which = "the input" if name == str(path) else f"the same file as the input, {name}"
        raise InputError(f"{path} is {which}, which would be lost; write to another name")
