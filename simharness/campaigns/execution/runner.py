"""Working through a store's pending chunks, on local threads or a Dask cluster."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from typing import Any

import numpy as np

from simharness.campaigns.execution.chunk import compute
from simharness.campaigns.execution.cluster import on_cluster
from simharness.campaigns.execution.solving import Log
from simharness.campaigns.spec.job import Job
from simharness.campaigns.storage.folder import Folder
from simharness.campaigns.storage.store import Store, Task
from simharness.errors import warn


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _on_threads(job: Job, store: Store, workers: int) -> Any:
    def work(task: Task) -> tuple[Task, Log]:
        arrays, log = compute(job, store.cells(task.block), np.arange(task.start, task.stop))
        store.write(task, arrays)
        return task, log

    def finished(running: set[Future[Any]]) -> Iterator[Any]:
        done = wait(running, return_when=FIRST_COMPLETED).done
        running -= done
        return (future.result() for future in done)

    pool, running = ThreadPoolExecutor(workers), set[Future[Any]]()
    try:
        for task in store.tasks():
            running.add(pool.submit(work, task))
            if len(running) >= 2 * workers:
                yield from finished(running)
        while running:
            yield from finished(running)
    finally:
        pool.shutdown(cancel_futures=True)


def fill(
    job: Job,
    store: Store,
    folder: Folder,
    workers: int,
    client: Any,
    advance: Callable[[int], None],
) -> None:
    """Compute every pending trial. ``advance`` hears how many have just been stored."""
    shown: set[str] = set()
    chunks = _on_threads(job, store, workers) if client is None else on_cluster(job, store, client)
    with closing(chunks):
        for task, log in chunks:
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
