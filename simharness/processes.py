"""Other processes to work in: a pool on this machine, or a Dask cluster."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager
from typing import Any

from simharness.errors import InputError, NoResultError, quoted, warn

CONNECT_SECONDS = 10
#: A cluster with no workers is waited for this long, unless this variable gives other seconds.
WORKER_WAIT_S, WAIT_VARIABLE = 600.0, "SIMHARNESS_WORKER_WAIT_S"
#: The cluster is looked at this often while nothing finishes.
POLL_S = 1.0


def all_cores() -> int:
    """Those that this process may use, within its affinity and its container's CPU quota."""
    from loky import cpu_count

    return int(cpu_count())


def _follow_parent(parent: int) -> None:
    """Make a local worker leave Ctrl-C to its parent, and end if the parent is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1.0)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def process_pool(workers: int) -> Iterator[Any]:
    from loky import ProcessPoolExecutor  # unlike the standard one, it does not rerun a script

    pool = ProcessPoolExecutor(
        workers,
        initializer=_follow_parent,
        initargs=(os.getpid(),),
        env={"OPENBLAS_NUM_THREADS": "1"},
    )
    try:
        yield pool
        pool.shutdown()
    except BrokenExecutor:
        raise NoResultError(
            "a worker process died; run the same command to resume, with fewer --workers if "
            "memory is short"
        ) from None
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client for an address. A user's own client, or None, passes through and stays open."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask; install it with pip install ".[cluster]"'
        ) from None
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, AssertionError):
        raise InputError(
            f"no Dask scheduler answers at {quoted(scheduler)}; start one, or check the address"
        ) from None
    with client:
        yield client


@contextmanager
def cluster_faults() -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        yield
    except (
        KilledWorker,
        ConnectionError,
        TimeoutError,
        CancelledError,
        CommClosedError,
        ImportError,
    ) as error:
        raise NoResultError(
            f"the cluster failed ({quoted(error, 150)}); check that its workers have simharness, "
            "then run the same command to resume"
        ) from None


def _worker_wait_s() -> float:
    try:
        return float(os.environ.get(WAIT_VARIABLE, WORKER_WAIT_S))
    except ValueError:
        raise InputError(f"{WAIT_VARIABLE} is not a number; give seconds, or unset it") from None


def next_finished(client: Any, futures: Iterable[Any]) -> list[Any]:
    """Some of a cluster's futures, once they are done. It does not wait for ever for workers."""
    futures, empty_since, wait_s, pause_s = list(futures), None, _worker_wait_s(), 1e-3
    looked = time.monotonic()
    while not (done := [future for future in futures if future.done()]):
        time.sleep(pause_s := min(2 * pause_s, 0.05))
        if time.monotonic() - looked < POLL_S:
            continue
        looked = time.monotonic()
        if client.nthreads():
            empty_since = None
        elif empty_since is None:
            empty_since = looked
            warn(f"the cluster has no workers; waiting up to {wait_s:g} s for some")
        elif looked - empty_since > wait_s:
            raise NoResultError(
                f"the cluster has had no workers for {wait_s:g} s. A run keeps its finished "
                f"trials: start workers and run the same command, or raise {WAIT_VARIABLE}"
            )
    return done
