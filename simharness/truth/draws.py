"""Random numbers, and the value that each setting takes in each trial.

A draw is a hash of the seed, a stream's name, the trial and a slot. It depends on nothing else,
so cells share their draws, and neither chunking nor more trials can change one.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from simharness.arrays import Array, Out
from simharness.astro.constants import TWO_PI
from simharness.jit import inlined, kernel

_ONE_SLOT = np.zeros(1, dtype=np.int64)


@inlined
def _mix(x: Any) -> Any:
    """The finaliser of SplitMix64."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@inlined
def uniform_at(key: int, trial: int, slot: int) -> float:
    """Strictly between 0 and 1."""
    step = np.uint64(0x9E3779B97F4A7C15)
    bits = _mix(_mix(np.uint64(key) + step * np.uint64(trial)) + step * np.uint64(slot + 1))
    return (float(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def _pairs(key: int, trials: Array, slots: Array, normal: bool, out: Out) -> None:
    for k in range(len(trials)):
        for j in range(len(slots)):
            a, b = (
                uniform_at(key, trials[k], 2 * slots[j]),
                uniform_at(key, trials[k], 2 * slots[j] + 1),
            )
            if normal:
                radius = math.sqrt(-2.0 * math.log(a))
                a, b = radius * math.cos(TWO_PI * b), radius * math.sin(TWO_PI * b)
            out[k, j, 0], out[k, j, 1] = a, b


@dataclass(frozen=True)
class Trials:
    """A block of cells by trials.

    Its arrays start with those two axes, each of length 1 where the value does not vary, so what
    is the same in every trial of a cell is computed once.
    """

    settings: Any
    index: Array  # the trials' numbers
    cells: int = 1
    swept: Mapping[str, Array] = field(default_factory=dict)  # by dotted path, one value a cell
    #: Noises that are not drawn, although the solvers are still told of them.
    silent: frozenset[str] = frozenset()
    #: For a neighbour, the place of its settings, which keeps its draws apart from the others'.
    prefix: str = ""
    #: By dotted path, values (cells or 1, trials) that take the place of a setting's own draws.
    pinned: Mapping[str, Array] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int]:
        return self.cells, len(self.index)

    @property
    def numbers(self) -> Array:
        """Those from which the trials' random numbers come."""
        return self.index + self.settings.first_trial

    def some(self, which: Any) -> Trials:
        """Some of the trials of every cell, by a mask or by their places."""
        pinned = {path: values[:, which] for path, values in self.pinned.items()}
        return replace(self, index=self.index[which], pinned=pinned)

    def cell(self, k: int) -> Trials:
        swept, pinned = (
            {path: x[k : k + 1] if len(x) > 1 else x for path, x in given.items()}
            for given in (self.swept, self.pinned)
        )
        return replace(self, cells=1, swept=swept, pinned=pinned)

    def zeroed(self, paths: Any) -> Trials:
        return replace(self, swept={**self.swept, **dict.fromkeys(paths, np.zeros(1))})

    def without_burns(self) -> Trials:
        """The same trials, in which the campaign's own orbit makes no burn."""
        listed = range(len(self.settings.maneuvers))
        return self.zeroed(f"maneuvers.{k}.dv_rtn_m_s.{j}" for k in listed for j in range(3))

    def of_neighbour(self, k: int) -> Trials:
        """With its orbit and maneuvers in the place of the campaign's."""
        own, prefix = self.settings.neighbours[k], f"neighbours.{k}."
        settings = self.settings.model_copy(update={"orbit": own.orbit, "maneuvers": own.maneuvers})
        swept, pinned = (
            {
                path.removeprefix(prefix): values
                for path, values in given.items()
                if not path.startswith(("orbit.", "maneuvers."))
            }
            for given in (self.swept, self.pinned)
        )
        return replace(self, settings=settings, swept=swept, pinned=pinned, prefix=prefix)

    def key(self, stream: str) -> int:
        return int.from_bytes(
            hashlib.sha256(f"{self.settings.seed} {self.prefix}{stream}".encode()).digest()[:7]
        )

    def pairs(self, stream: str, slots: Array = _ONE_SLOT, *, normal: bool = True) -> Array:
        """(1, trials, slots, 2) independent numbers, standard normal or uniform on 0 to 1."""
        out = np.empty((1, len(self.index), len(slots), 2))
        _pairs(self.key(stream), self.numbers, slots, normal, out[0])
        return out

    def setting(self, path: str) -> Any:
        value = self.settings
        for part in path.split("."):
            if isinstance(value, list):
                value = value[int(part)]
            else:
                value = value[part] if isinstance(value, dict) else getattr(value, part)
        return value

    def has(self, path: str) -> bool:
        """Whether these trials give a setting a value."""
        try:
            return self.setting(path) is not None
        except (AttributeError, LookupError):
            return False

    def __getitem__(self, path: str) -> Array:
        """A number setting. One that is not given is 0."""
        if path in self.swept:
            return self.swept[path][:, None]
        if path in self.pinned:
            return self.pinned[path]
        if not isinstance(value := self.setting(path), dict):
            return np.full((1, 1), value or 0.0)
        (kind,) = value
        if kind == "choice":
            options = np.broadcast_arrays(*self._options(path, self.__getitem__))
            which = (self.pairs(path, normal=False)[..., 0, 0] * len(options)).astype(int)
            return np.select([which == k for k in range(len(options))], options)
        a, b = self[f"{path}.{kind}.0"], self[f"{path}.{kind}.1"]
        x = self.pairs(path, normal=kind == "normal")[..., 0, 0]
        return (
            a + b * x
            if kind == "normal"
            else a + (b - a) * x
            if kind == "uniform"
            else a * np.exp(x * np.log(b / a))
        )

    def _options(self, path: str, value_of: Callable[[str], Array]) -> list[Array]:
        return [value_of(f"{path}.choice.{k}") for k in range(len(self.setting(path)["choice"]))]

    def rms(self, path: str) -> Array:
        """Of a number setting, over all that it can draw."""
        if path in self.swept or not isinstance(value := self.setting(path), dict):
            return np.abs(self[path])
        (kind,) = value
        if kind == "choice":
            each = self._options(path, self.rms)
            return np.sqrt(sum(x * x for x in each) / len(each))
        a, b = self[f"{path}.{kind}.0"], self[f"{path}.{kind}.1"]
        if kind == "normal":
            return np.hypot(a, b)
        if kind == "uniform":
            return np.sqrt((a * a + a * b + b * b) / 3)
        return np.where(a == b, np.abs(a), np.sqrt((b * b - a * a) / (2 * np.log(b / a))))

    def vector(self, *paths: str) -> Array:
        """Several number settings, on a last axis."""
        return np.stack(np.broadcast_arrays(*(self[path] for path in paths)), axis=-1)


def common(*arrays: Array) -> tuple[int, ...]:
    """The cells and trials over which any of the arrays varies."""
    return np.broadcast_shapes(*(array.shape[:2] for array in arrays))


def flat(array: Array, shape: tuple[int, ...]) -> Array:
    """One row for each cell and trial of ``shape``; a view where that is possible."""
    return np.broadcast_to(array, (*shape, *array.shape[2:])).reshape(
        shape[0] * shape[1], *array.shape[2:]
    )


def blocked(rows: Array, shape: tuple[int, ...]) -> Array:
    """The inverse of ``flat``."""
    return rows.reshape(*shape, *rows.shape[1:])
