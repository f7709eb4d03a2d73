"""What became of one trial. The codes are stored in results and never change."""

from enum import IntEnum
from typing import Any


class Status(IntEnum):
    PENDING = 0
    OK = 1
    AMBIGUOUS = 2
    IMPLAUSIBLE = 3
    NOT_VISIBLE = 4
    DEGENERATE = 5
    NO_SOLUTION = 6
    NOT_CONVERGED = 7
    SOLVER_ERROR = 8

    def __str__(self) -> str:
        return self.name.lower()


# Plain integers, for kernels and whole-array comparisons.
PENDING, OK, AMBIGUOUS, IMPLAUSIBLE, NOT_VISIBLE = range(5)
DEGENERATE, NO_SOLUTION, NOT_CONVERGED, SOLVER_ERROR = range(5, 9)


def answered(status: Any) -> Any:
    """Where a status comes with numbers."""
    return (status >= OK) & (status <= IMPLAUSIBLE)


def succeeded(status: Any) -> Any:
    return (status == OK) | (status == AMBIGUOUS)


def attempted(status: Any) -> Any:
    """Where a solver was given the trial. Only these count in its statistics."""
    return (status != PENDING) & (status != NOT_VISIBLE)
