"""How per-trial code is compiled and cached.

Kernels are serial and release the GIL, so chunks run side by side in threads. They allocate
nothing: callers pass output and work arrays, which spares numba's reference counting.
"""

import functools
import hashlib
import logging
import os
import threading
import time
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba.core import event, types
from numba.core.dispatcher import Dispatcher

F = TypeVar("F", bound=Callable[..., Any])

# Only fused multiply-add is allowed: full fastmath would make every NaN test false.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_INNER: dict[str, Any] = {"no_cpython_wrapper": True}
_lock = threading.RLock()
_thread = threading.local()


def compiled(function: F) -> F:
    """A step that only other compiled code may call."""
    return cast(F, numba.njit(**_INNER, **_OPTIONS)(function))


def inlined(function: F) -> F:
    """A compiled step on a hot path, merged into its callers."""
    return cast(F, numba.njit(**_INNER, forceinline=True, **_OPTIONS)(function))


def kernel(function: F) -> F:
    """A compiled loop that Python calls. It is compiled once, at its first call, and cached.

    Arrays annotated ``Array`` may have any layout, broadcast views included.
    """
    ready: list[Any] = []

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        if not ready:
            start = time.thread_time()
            with _lock:
                if not ready:
                    ready.append(_compile(function, args))
            _thread.loading_s = loading_seconds() + time.thread_time() - start
        return ready[0](*args)

    return cast(F, call)


def bound(function: F, **steps: Any) -> F:
    """A copy of a function that calls these steps. Unlike a closure, it can be cached."""
    copy = FunctionType(function.__code__, function.__globals__ | steps)
    copy.__annotations__ = function.__annotations__
    return cast(F, copy)


def loading_seconds() -> float:
    """CPU time that this thread has spent compiling kernels or reading them from the cache."""
    return getattr(_thread, "loading_s", 0.0)


def _argument_type(value: Any, annotation: str) -> Any:
    if annotation in ("float", "int", "bool"):
        return {"float": types.float64, "int": types.int64, "bool": types.boolean}[annotation]
    found = numba.typeof(value)
    if annotation == "Array":
        return found.copy(layout="A", readonly=True)
    return found


def _compile(function: Any, args: tuple[Any, ...]) -> Any:
    annotations = [str(a) for name, a in function.__annotations__.items() if name != "return"]
    signature = tuple(map(_argument_type, args, annotations))
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    folder = _cache_folder(function)
    if folder:
        config: Any = numba.config
        before, config.CACHE_DIR = config.CACHE_DIR, folder
        try:
            dispatcher.enable_caching()
        finally:
            config.CACHE_DIR = before
    try:
        with event.install_listener("numba:compile", _Announcer()):
            dispatcher.compile(signature)
    except OSError:
        if not dispatcher.overloads:  # a cache that cannot be written costs only time
            raise
    dispatcher.disable_compile()
    return dispatcher


class _Announcer(event.Listener):
    def on_start(self, _: Any) -> None:
        _announce()

    def on_end(self, _: Any) -> None:
        pass


@functools.cache
def _announce() -> None:
    logging.getLogger("simharness").info(
        "Compiling the numerical kernels. This happens once and can take up to a minute."
    )


def _cache_folder(function: Any) -> str | None:
    """A folder named for all the code that the kernel reaches.

    numba's own check looks only at the kernel's file, and misses a changed callee elsewhere.
    """
    parts: set[str] = set()
    _collect_sources(function, parts, set())
    digest = hashlib.sha256(repr((sorted(parts), sorted(map(str, _OPTIONS.items())))).encode())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = [os.environ.get("NUMBA_CACHE_DIR"), user_cache, Path(__file__).parent / "__pycache__"]
    for root in filter(None, roots):
        folder = Path(root, "simharness", digest.hexdigest()[:20])
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(folder, os.W_OK):
            return str(folder)
    return None


def _collect_sources(function: Any, parts: set[str], seen: set[Any]) -> None:
    seen.add(function)
    parts.add(_file_digest(function.__code__.co_filename))
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, Dispatcher):
            if value.py_func not in seen:
                _collect_sources(value.py_func, parts, seen)
        elif isinstance(value, int | float | tuple):
            parts.add(f"{name}={value!r}")


@functools.cache
def _file_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()
