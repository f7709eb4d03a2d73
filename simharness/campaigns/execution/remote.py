"""What a worker in another process does. It is sent plain values, and keeps what they describe."""

import functools
import json
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simharness.arrays import Array
from simharness.campaigns.analysis.tallies import Found, TallyPiece, tallied
from simharness.campaigns.execution.chunk import compute
from simharness.campaigns.execution.solving import Log
from simharness.campaigns.spec.job import Job
from simharness.campaigns.storage.store import Store, Task
from simharness.errors import InputError, silenced
from simharness.version import __version__


class Order(NamedTuple):
    """All that a worker needs to know of a run."""

    version: str
    job: str
    store: str
    staging: Path

    @classmethod
    def of(cls, job: Job, store: Store, staging: Path) -> "Order":
        place = [str(store.path.absolute()), store.metadata]
        return cls(__version__, json.dumps([job.data, job.sources]), json.dumps(place), staging)


#: A task, its log, and its arrays if the worker could not store them itself.
Done = tuple[Task, Log, dict[str, Array] | None]


@functools.lru_cache(maxsize=4)
def _opened(order: Order) -> tuple[Job, Store]:
    if order.version != __version__:
        raise InputError(
            f"a worker has simharness {__version__}, not {order.version}; install the same on all"
        )
    path, metadata = json.loads(order.store)
    return Job(*json.loads(order.job)), Store(Path(path), metadata)


def work(order: Order, tasks: Sequence[Task]) -> list[Done]:
    job, store = _opened(order)
    done: list[Done] = []
    for task in tasks:
        with silenced() as given:
            arrays, log = compute(job, store.cells(task.block), np.arange(task.start, task.stop))
        log.notes |= {text: text for text in given}
        try:
            store.write(task, arrays, order.staging)
            done.append((task, log, None))
        except OSError:  # this machine does not share the run's disk
            done.append((task, log, arrays))
    return done


def tally(order: Order, pieces: Sequence[TallyPiece]) -> list[Found] | None:
    """None if this machine does not share the run's disk."""
    if not order.staging.is_dir():
        return None
    _, store = _opened(order)
    return [tallied(store, piece) for piece in pieces]


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    found = function(*arguments)
    return time.perf_counter() - start, found
