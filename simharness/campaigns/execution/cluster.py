"""The same chunks on dask.distributed. Workers compute, and only the client writes."""

from __future__ import annotations

import functools
import itertools
import json
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

import numpy as np

from simharness.arrays import Array
from simharness.campaigns.execution.chunk import compute
from simharness.campaigns.spec.job import Job
from simharness.campaigns.storage.store import Store
from simharness.errors import InputError, NoResultError, quoted, warn
from simharness.version import __version__

CONNECT_SECONDS = 10
#: Tasks in flight for each thread of the cluster: one running, and one ready to.
IN_FLIGHT = 2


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


@functools.lru_cache(maxsize=4)
def _job(text: str) -> Job:
    return Job(*json.loads(text))


def _work(text: str, version: str, cells: Array, start: int, stop: int) -> Any:
    if version != __version__:
        raise InputError(
            f"a worker has simharness {__version__}, not {version}; install the same on all"
        )
    return compute(_job(text), cells, np.arange(start, stop))


def on_cluster(job: Job, store: Store, client: Any) -> Any:
    """Each finished task and its log. Dask repeats the work of a worker that dies."""
    from distributed import KilledWorker, as_completed
    from distributed.comm import CommClosedError

    text, tasks = json.dumps([job.data, job.sources]), store.tasks()
    running: dict[Any, Any] = {}
    flight = as_completed(loop=client.loop)
    if not client.nthreads():
        warn("the cluster has no workers yet; waiting for them")
    try:
        for count in itertools.count():
            if count % 16 == 0:
                room = IN_FLIGHT * max(sum(client.nthreads().values()), 1)
            for task in itertools.islice(tasks, max(room - len(running), 0)):
                future = client.submit(
                    _work,
                    text,
                    __version__,
                    store.cells(task.block),
                    task.start,
                    task.stop,
                    pure=False,
                )
                running[future] = task
                flight.add(future)
            if not running:
                return
            future = next(flight)
            arrays, log = future.result()
            store.write(running[future], arrays)
            yield running.pop(future), log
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
    finally:
        for future in running:
            future.release()
