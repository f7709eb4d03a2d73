"""Giving up on a call that takes too long."""

from __future__ import annotations

import contextvars
import ctypes
import threading
import time
from collections.abc import Callable
from typing import Any

from simharness.jit import is_compiling

#: How often a waiting caller looks at the clock.
POLL_S = 0.05
_thread = threading.local()


class _Abandoned(BaseException):
    """Raised inside a call that was given up, so that a Python loop stops using the processor."""


def lent_seconds() -> float:
    """The processor time that other threads have spent on this one's calls."""
    return float(getattr(_thread, "lent_s", 0.0))


def within(seconds: float, function: Callable[[], Any]) -> Any:
    """The function's result, or a ``TimeoutError``. Time spent compiling our kernels is free.

    The call runs on a thread that is then left behind. Native code that hangs while it holds
    Python's lock cannot be timed out.
    """
    outcome: dict[str, Any] = {}

    def work() -> None:
        try:
            try:
                outcome["result"] = function()
            except BaseException as error:
                outcome["error"] = error
            outcome["seconds"] = time.thread_time()
        except _Abandoned:
            pass

    thread = threading.Thread(target=contextvars.copy_context().run, args=(work,), daemon=True)
    thread.start()
    waited = 0.0
    while thread.is_alive() and waited < seconds:
        start = time.monotonic()
        thread.join(min(POLL_S, seconds - waited))
        waited += 0.0 if is_compiling() else time.monotonic() - start
    if thread.is_alive():
        identity = ctypes.c_ulong(thread.ident or 0)
        ctypes.pythonapi.PyThreadState_SetAsyncExc(identity, ctypes.py_object(_Abandoned))
        raise TimeoutError(f"the solver gave no answer within its timeout_s of {seconds:g} s")
    _thread.lent_s = lent_seconds() + outcome["seconds"]
    if "error" in outcome:
        raise outcome["error"]
    return outcome["result"]
