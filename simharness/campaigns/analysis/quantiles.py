"""Sums and exact order statistics of stored values, in memory that does not grow with them.

Values that come in one piece are sorted. Otherwise they are counted twice, by the high and then
the low half of their 32 bits, which rise with a float's size.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from simharness.arrays import Array, Out, pick
from simharness.jit import inlined, kernel
from simharness.status import IMPLAUSIBLE, NOT_VISIBLE, PENDING

#: Each gives values and statuses (rows, trials) for one run of trials.
Pieces = Sequence[Callable[[], tuple[Array, Array]]]
HALF = 1 << 16
_INFINITY, _UNCOUNTED = 0x7F800000, 0x7FC00000


class Sums(NamedTuple):
    """Over the answered trials of each row; ``attempts`` also counts the failed ones."""

    attempts: Array
    answers: Array
    total: Array
    squares: Array
    fourths: Array


@inlined
def _key(bits: int, status: int) -> int:
    """The bits of the value's size: infinity for a failure, NaN for an uncounted trial."""
    if status in (PENDING, NOT_VISIBLE):
        return _UNCOUNTED
    return min(bits & 0x7FFFFFFF, _INFINITY) if status <= IMPLAUSIBLE else _INFINITY


@kernel
def _sum(values: Array, bits: Array, status: Array, sums: Out, keys: Out, counts: Out) -> None:
    for row in range(len(values)):
        attempts = count = total = squares = fourths = 0.0
        for k in range(values.shape[1]):
            key, x = _key(bits[row, k], status[row, k]), np.float64(values[row, k])
            attempts += key != _UNCOUNTED
            if key != _UNCOUNTED and status[row, k] <= IMPLAUSIBLE and not math.isnan(x):
                count, total, squares, fourths = (
                    count + 1.0,
                    total + x,
                    squares + x * x,
                    fourths + x**4,
                )
            if len(keys):
                keys[row, k] = key
            else:
                counts[row, key >> 16] += 1
        for j, value in enumerate((attempts, count, total, squares, fourths)):
            sums[j, row] += value


@kernel
def _count_low(bits: Array, status: Array, slot_of: Array, counts: Out) -> None:
    for row in range(len(bits)):
        for k in range(bits.shape[1]):
            key = _key(bits[row, k], status[row, k])
            if slot_of[row, key >> 16] >= 0:
                counts[row, slot_of[row, key >> 16], key & 0xFFFF] += 1


def _by_counting(pieces: Pieces, high_counts: Array, ranks: Array) -> Array:
    rows, wanted = ranks.shape
    below = np.cumsum(high_counts, axis=1)
    high = np.array([np.searchsorted(below[row], ranks[row], side="right") for row in range(rows)])
    slot_of, counts = np.full((rows, HALF), -1, np.int8), np.zeros((rows, wanted, HALF), np.int64)
    slot_of[np.arange(rows)[:, None], high] = np.arange(wanted)
    for piece in pieces:
        values, status = piece()
        _count_low(values.view(np.int32), status, slot_of, counts)
    within, keys = ranks - pick(below - high_counts, high), high << 16
    for row, j in np.ndindex(rows, wanted):
        keys[row, j] += np.searchsorted(
            np.cumsum(counts[row, slot_of[row, high[row, j]]]), within[row, j], side="right"
        )
    return keys.astype(np.int32).view(np.float32)


def order_statistics(pieces: Pieces, ranks_for: Callable[[Array], Array]) -> tuple[Sums, Array]:
    """The sums, and the sizes at the ranks (rows, k) that each row's attempts call for.

    A rank under 0 gives 0, one past the last gives infinity, and a row with no attempt gives NaN.
    """
    for number, piece in enumerate(pieces):
        values, status = piece()
        if number == 0:
            rows, whole = len(values), len(pieces) == 1
            sums, keys = np.zeros((5, rows)), np.empty(values.shape if whole else (0, 0), np.int32)
            counts = np.zeros((0, 0) if whole else (rows, HALF), np.int64)
        _sum(values, values.view(np.int32), status, sums, keys, counts)
    attempts = sums[0].astype(np.int64)[:, None]
    ranks = ranks_for(attempts[:, 0])
    held = np.clip(ranks, 0, np.maximum(attempts - 1, 0))
    if whole:
        keys.sort(axis=1)
    found = pick(keys, held).view(np.float32) if whole else _by_counting(pieces, counts, held)
    return Sums(*sums), np.select(
        [attempts == 0, ranks < 0, ranks >= attempts], [np.nan, 0.0, np.inf], found.astype(float)
    )
