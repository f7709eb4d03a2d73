"""Working through a store's pending chunks: on threads, in local processes or on a Dask cluster."""

import math
import threading
import weakref
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simharness.campaigns.execution import remote
from simharness.campaigns.execution.chunk import compute
from simharness.campaigns.execution.cluster import on_cluster
from simharness.campaigns.execution.remote import Done, Order
from simharness.campaigns.spec.job import Job
from simharness.campaigns.storage.folder import Folder
from simharness.campaigns.storage.store import Store, Task
from simharness.errors import note, warn
from simharness.jit import is_compiling
from simharness.processes import process_pool

#: The estimator holds Python's lock, so its trials need processes. These take a few seconds to
#: start, which pays from this many trials of an arc solver or of ``joint``.
FEWEST_FOR_PROCESSES = {"arc": 20, "joint": 500}
#: A run that has stored nothing for this long says so. One that is stopped waits this long for
#: the chunks that are under way.
PATIENCE_S, LAST_CHUNKS_S = 20.0, 2.0


def _needs_processes(job: Job, store: Store) -> bool:
    trials = math.prod(store.shape) * store.trials
    names = {name for x in job.solver_list.entries for name in (x.solver.kind, x.solver.name)}
    return any(name in names and trials >= fewest for name, fewest in FEWEST_FOR_PROCESSES.items())


class _Threads:
    """A pool whose threads do not keep Python from ending, as a plug-in may never return."""

    def __init__(self, workers: int) -> None:
        self._free, self.futures = threading.Semaphore(workers), weakref.WeakSet[Future[Any]]()

    def submit(self, work: Callable[[Any], Any], given: Any) -> Future[Any]:
        def run() -> None:
            with self._free:
                if future.set_running_or_notify_cancel():
                    try:
                        future.set_result(work(given))
                    except BaseException as error:
                        future.set_exception(error)

        self.futures.add(future := Future[Any]())
        threading.Thread(target=run, daemon=True).start()
        return future

    def stop(self) -> None:
        wait([future for future in self.futures if not future.cancel()], LAST_CHUNKS_S)


def _pooled(job: Job, pool: Any, work: Any, store: Store, workers: int) -> Iterator[Done]:
    untimed = [
        x.label for x in job.solver_list.entries if not (x.solver.built_in or x.solver.timeout_s)
    ]

    def finished(running: set[Future[Any]]) -> Iterator[Done]:
        while not (done := wait(running, PATIENCE_S, FIRST_COMPLETED).done):
            if untimed and not is_compiling():
                note(
                    f"no trial has been stored for {PATIENCE_S:g} s. If {untimed[0]} hangs, press "
                    "Ctrl-C and give it a timeout_s"
                )
                untimed.clear()
        running -= done
        return (one for future in done for one in future.result())

    running = set[Future[Any]]()
    for task in store.tasks():
        running.add(pool.submit(work, [task]))
        if len(running) >= 2 * workers:
            yield from finished(running)
    while running:
        yield from finished(running)


def _on_threads(job: Job, store: Store, staging: Path, workers: int) -> Generator[Done, None, None]:
    def work(tasks: list[Task]) -> list[Done]:
        (task,) = tasks
        arrays, log = compute(job, store.cells(task.block), np.arange(task.start, task.stop))
        store.write(task, arrays, staging)
        return [(task, log, None)]

    pool = _Threads(workers)
    try:
        yield from _pooled(job, pool, work, store, workers)
    finally:
        pool.stop()


def _in_processes(
    job: Job, order: Order, store: Store, workers: int
) -> Generator[Done, None, None]:
    with process_pool(workers) as pool:
        yield from _pooled(job, pool, partial(remote.work, order), store, workers)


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
        chunks = _in_processes(job, order, store, workers)
    else:
        chunks = _on_threads(job, store, order.staging, workers)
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
