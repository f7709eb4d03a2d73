"""The same chunks on dask.distributed. Workers that see the output folder write to it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from simharness.campaigns.analysis.tallies import Found, TallyPiece, tallied, tally_pieces
from simharness.campaigns.execution import remote
from simharness.campaigns.execution.remote import Done, Order
from simharness.campaigns.storage.store import Store
from simharness.processes import cluster_faults, next_finished

#: Tasks in flight for each thread of the cluster: one running, and one ready to.
IN_FLIGHT = 2
#: Each of Dask's tasks grows to hold this many seconds of work, so that scheduling costs little.
TASK_SECONDS = 30.0
#: It holds at most this share of each thread's part of what is left, so that all end together.
TASK_SHARE = 1 / 4
#: It holds at most this many chunks if their arrays may have to travel to the client.
MOST_SENT_CHUNKS = 16


@dataclass
class Pace:
    """How many items the next task should hold."""

    left: int
    size: float = 1.0
    most: float = math.inf

    def take(self, threads: int) -> int:
        count = max(int(min(self.size, self.most, TASK_SHARE * self.left / threads)), 1)
        self.left -= count
        return count

    def learn(self, count: int, seconds: float) -> None:
        """From a finished task. Growth is gradual, because items differ in cost."""
        self.size = count * min(TASK_SECONDS / max(seconds, 1e-6), 4.0)


def _mapped(
    client: Any, function: Any, order: Order, items: Iterable[Any], pace: Pace
) -> Iterator[Any]:
    """Each group of the items, with what a worker made of it. Dask repeats a dead worker's."""
    running: dict[Any, Any] = {}
    items = iter(items)
    try:
        with cluster_faults():
            for number in itertools.count():
                if number % 16 == 0:
                    threads = max(sum(client.nthreads().values()), 1)
                while len(running) < IN_FLIGHT * threads and (
                    group := list(itertools.islice(items, pace.take(threads)))
                ):
                    running[
                        client.submit(partial(remote.timed, function, order, group), pure=False)
                    ] = group
                if not running:
                    return
                for future in next_finished(client, running):
                    group, (seconds, found) = running.pop(future), future.result()
                    pace.learn(len(group), seconds)
                    yield group, found
    finally:
        for future in running:
            future.release()


def on_cluster(order: Order, store: Store, client: Any) -> Generator[Done, None, None]:
    pace = Pace(sum(1 for _ in store.blocks()) * -(-store.trials // store.run))
    for _, done in _mapped(client, remote.work, order, store.tasks(), pace):
        if any(arrays is not None for _, _, arrays in done):
            pace.most = MOST_SENT_CHUNKS
        yield from done


def tallied_on_cluster(
    order: Order, store: Store, client: Any
) -> Iterator[tuple[TallyPiece, Found]]:
    """The pieces of the summary. The client takes on those whose worker cannot read the store."""
    pieces = tally_pieces(store)
    for group, found in _mapped(client, remote.tally, order, pieces, Pace(len(pieces))):
        yield from zip(group, found or (tallied(store, piece) for piece in group), strict=True)
