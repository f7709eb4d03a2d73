"""Errors, warnings and notes as short lines on standard error, and their exit codes."""

import io
import logging
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from simharness.errors import InputError, NoResultError, SimharnessWarning
from simharness.protected import protecting_inputs
from simharness.report.terminal import tell

INTERRUPTED = 130
#: Those of the command that is running, for its JSON.
WARNINGS_GIVEN: list[str] = []


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(("note: " if record.levelno > logging.INFO else "") + record.getMessage())


class _Stop(BaseException):
    """Ctrl-C or a polite kill. typer would turn a KeyboardInterrupt into a silent exit."""


def _stop(*_: Any) -> None:
    raise _Stop


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    WARNINGS_GIVEN.append(str(message))
    tell(f"warning: {message}")


@contextmanager
def guarded(*, resumable: bool) -> Iterator[None]:
    WARNINGS_GIVEN.clear()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Chunks run side by side on threads, and each one's matrices are tiny.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logger, notes = logging.getLogger("simharness"), _Notes()
    logger.setLevel(logging.INFO)
    logger.addHandler(notes)
    handlers = {number: signal.signal(number, _stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        with warnings.catch_warnings(), protecting_inputs():
            warnings.simplefilter("default", SimharnessWarning)
            warnings.showwarning = _show_warning
            yield
    except (InputError, NoResultError) as error:
        tell(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        tell("error: out of memory; use fewer workers, sightings or cells")
        sys.exit(1)
    except _Stop:
        tell(
            "stopped" + ". A run keeps its finished trials: the same command resumes it" * resumable
        )
        sys.exit(INTERRUPTED)
    finally:
        logger.removeHandler(notes)
        for number, handler in handlers.items():
            signal.signal(number, handler)
