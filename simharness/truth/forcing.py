"""Forces that truth feels and that no fit knows: a random acceleration and a wandering drag.

Each is a first-order Gauss-Markov process. It is drawn outwards from time 0 and held constant
over short steps, so a trial's path does not depend on which times are asked for.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from simharness.arrays import Array, Out
from simharness.astro.constants import TWO_PI
from simharness.astro.propagation.trajectory import DRAG_SHARE, FORCING_SIZE, PUSH, Forcing
from simharness.jit import inlined, kernel
from simharness.truth.draws import Trials, flat, uniform_at

STEPS_PER_CORRELATION_TIME = 8
#: Steps before time 0 take their draws from this slot on.
_EARLIER_SLOTS = 1 << 40


@inlined
def _normal(key: int, trial: int, step: int, part: int) -> float:
    slot = 2 * (FORCING_SIZE * (step if step >= 0 else _EARLIER_SLOTS - step) + part)
    radius = math.sqrt(-2.0 * math.log(uniform_at(key, trial, slot)))
    return radius * math.cos(TWO_PI * uniform_at(key, trial, slot + 1))


@kernel
def _gauss_markov(key: int, trials: Array, memory: Array, before: int, out: Out) -> None:
    """Unit processes, with ``before`` steps ahead of time 0."""
    for k in range(len(trials)):
        fresh = math.sqrt(1.0 - memory[k] ** 2)
        for part in range(FORCING_SIZE):
            out[k, before, part] = _normal(key, trials[k], 0, part)
            for way, end in ((1, out.shape[1]), (-1, -1)):
                for j in range(before + way, end, way):
                    kick = fresh * _normal(key, trials[k], j - before, part)
                    out[k, j, part] = memory[k] * out[k, j - way, part] + kick


class RandomForces(NamedTuple):
    """Arrays (cells, trials), as ``Trials`` describes."""

    trial: Array
    acceleration_km_s2: Array
    drag_share: Array
    correlation_s: Array

    @classmethod
    def of(cls, trials: Trials) -> RandomForces | None:
        names = ("acceleration_noise_m_s2", "drag_noise", "acceleration_time_s")
        push, drag, correlation_s = (np.abs(trials[f"dynamics.{name}"]) for name in names)
        if not push.any() and not drag.any():
            return None
        return cls(trials.numbers[None], push / 1000, drag, correlation_s)

    def forcing(self, key: int, shape: tuple[int, ...], t0: Array, t_s: Array) -> Forcing:
        """For the rows of ``shape``, from their states at ``t0`` to all their times."""
        trial, push, drag, correlation_s = (flat(x, shape) for x in self)
        # Whole seconds, so that the steps' edges are exact wherever the table starts.
        step_s = np.maximum(np.round(correlation_s / STEPS_PER_CORRELATION_TIME), 1.0)
        steps = np.column_stack([t0, t_s]) / step_s[:, None]
        before = math.ceil(-np.fmin.reduce(steps, axis=None, initial=0.0))
        after = math.floor(np.fmax.reduce(steps, axis=None, initial=0.0)) + 1
        values = np.empty((len(trial), before + after, FORCING_SIZE))
        _gauss_markov(key, trial, np.exp(-step_s / correlation_s), before, values)
        values[..., PUSH] *= push[:, None, None]
        values[..., DRAG_SHARE] = np.maximum(values[..., DRAG_SHARE] * drag[:, None], -1.0)
        return Forcing(-before * step_s, step_s, values)
