"""One job for each of many satellites: here, on all cores, or on a Dask cluster."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

from simharness.errors import InputError, NoResultError, silenced
from simharness.processes import all_cores, cluster_faults, connected, next_finished, process_pool
from simharness.report.terminal import progress_bar

#: Fewer jobs than this do not repay the start of other processes.
FEWEST_FOR_PROCESSES = 6
#: Jobs in flight for each worker. Their inputs are made only then, so memory stays flat.
IN_FLIGHT = 2


class Done(NamedTuple):
    """A job's result or its failure, with the warnings that it gave."""

    value: Any = None
    failure: str | None = None
    warnings: tuple[str, ...] = ()


def _guarded(function: Callable[[Any], Any], item: Any) -> Done:
    """One satellite's failure, even a fault of ours, must not lose the others' results."""
    if isinstance(item, Done):
        return item
    with silenced() as given:
        try:
            found = Done(function(item))
        except (InputError, NoResultError) as error:
            found = Done(failure=str(error))
        except Exception as error:
            found = Done(failure=f"simharness failed with {error!r}; run it alone to see where")
    return found._replace(warnings=tuple(given))


def _in_flight(
    submit: Callable[[Any], Any],
    finished: Callable[[list[Any]], Iterable[Any]],
    items: Iterable[Any],
    room: Callable[[], int],
) -> Iterator[tuple[int, Done]]:
    running: dict[Any, int] = {}
    numbered = enumerate(items)
    while True:
        for k, item in itertools.islice(numbered, max(IN_FLIGHT * room() - len(running), 0)):
            running[submit(item)] = k
        if not running:
            return
        for future in finished(list(running)):
            yield running.pop(future), future.result()


def _results(
    function: Callable[[Any], Any], items: Iterable[Any], workers: int, scheduler: Any
) -> Iterator[tuple[int, Done]]:
    if scheduler is not None:
        with connected(scheduler) as client, cluster_faults():
            yield from _in_flight(
                lambda item: client.submit(partial(_guarded, function, item), pure=False),
                lambda futures: next_finished(client, futures),
                items,
                lambda: max(sum(client.nthreads().values()), 1),
            )
    elif workers > 1:
        with process_pool(workers) as pool:
            yield from _in_flight(
                lambda item: pool.submit(_guarded, function, item),
                lambda futures: wait(futures, return_when=FIRST_COMPLETED).done,
                items,
                lambda: workers,
            )
    else:
        yield from ((k, _guarded(function, item)) for k, item in enumerate(items))


def for_each(
    function: Callable[[Any], Any],
    items: Iterable[Any],
    count: int,
    workers: int | None = None,
    scheduler: Any = None,
) -> list[Done]:
    """In the order of the items. An item that is already ``Done`` passes through."""
    if workers is not None and workers < 1:
        raise InputError(f"--workers is {workers}; give 1 or more")
    workers = workers or (all_cores() if count >= FEWEST_FOR_PROCESSES else 1)
    found = [Done()] * count
    is_shown = logging.getLogger("simharness").isEnabledFor(logging.INFO)
    with (
        progress_bar(count, 0, "satellites") if is_shown else nullcontext(lambda _: None) as advance
    ):
        for k, done in _results(function, items, min(workers, count), scheduler):
            found[k] = done
            advance(1)
    return found
