"""Working through a store's pending chunks: on threads, in local processes or on a Dask cluster."""

import math
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from simharness.campaigns.execution import remote
from simharness.campaigns.execution.chunk import compute
from simharness.campaigns.execution.cluster import on_cluster
from simharness.campaigns.execution.remote import Done, Order
from simharness.campaigns.spec.job import Job
from simharness.campaigns.storage.folder import Folder
from simharness.campaigns.storage.store import Store, Task
from simharness.errors import warn
from simharness.processes import process_pool

#: The estimator holds Python's lock, so its trials need processes. These take a few seconds to
#: start, which pays from this many trials of an arc solver or of ``joint``.
FEWEST_FOR_PROCESSES = {"arc": 20, "joint": 500}


def _needs_processes(job: Job, store: Store) -> bool:
    trials = math.prod(store.shape) * store.trials
    names = {name for x in job.solver_list.entries for name in (x.solver.kind, x.solver.name)}
    return any(name in names and trials >= fewest for name, fewest in FEWEST_FOR_PROCESSES.items())


def _pooled(pool: Any, work: Any, store: Store, workers: int) -> Iterator[Done]:
    def finished(running: set[Future[Any]]) -> Iterator[Done]:
        done = wait(running, return_when=FIRST_COMPLETED).done
        running -= done
        return (one for future in done for one in future.result())

    running = set[Future[Any]]()
    for task in store.tasks():
        running.add(pool.submit(work, [task]))
        if len(running) >= 2 * workers:
            yield from finished(running)
    while running:
        yield from finished(running)


def _on_threads(job: Job, store: Store, workers: int) -> Generator[Done, None, None]:
    def work(tasks: list[Task]) -> list[Done]:
        (task,) = tasks
        arrays, log = compute(job, store.cells(task.block), np.arange(task.start, task.stop))
        store.write(task, arrays)
        return [(task, log, None)]

    pool = ThreadPoolExecutor(workers)
    try:
        yield from _pooled(pool, work, store, workers)
    finally:
        pool.shutdown(cancel_futures=True)


def _in_processes(order: Order, store: Store, workers: int) -> Generator[Done, None, None]:
    with process_pool(workers) as pool:
        yield from _pooled(pool, partial(remote.work, order), store, workers)


def fill(
    job: Job,
    store: Store,
    folder: Folder,
    order: Order,
    workers: Any,
    advance: Callable[[int], None],
) -> None:
    """Compute every pending trial, on a number of local workers or through a Dask client.

    ``advance`` hears how many trials have just been stored.
    """
    shown: set[str] = set()
    if not isinstance(workers, int):
        chunks = on_cluster(order, store, workers)
    elif workers > 1 and _needs_processes(job, store):
        chunks = _in_processes(order, store, workers)
    else:
        chunks = _on_threads(job, store, workers)
    with closing(chunks):
        for task, log, arrays in chunks:
            if arrays is not None:
                store.write(task, arrays)
            for key in log.notes.keys() - shown:
                warn(log.notes[key])
                shown.add(key)
            for total, part in (
                (folder.manifest["seconds"], log.seconds),
                (folder.manifest["solves"], log.solves),
            ):
                total |= {label: total.get(label, 0) + value for label, value in part.items()}
            advance(store.size(task))
    folder.save()
