"""The greedy search for the most probable explanation of some measurements.

An explanation is a set of events, such as burns, with the variance components and the outliers
that suit it. Its score is the log of its posterior probability, up to a constant. The components
are optimised afresh for each one, or a free random force would swallow real events.

The search is given a ``Model`` that scores explanations, and the ``Kind``s of event to try. It
adds events while they pay for their prior odds, tries each kind's fresh start, and then removes
the events that no longer pay. What removal costs each event that stays is its odds.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeVar

from simharness.arrays import Array
from simharness.estimator.search.components import Components

#: A change of score under this many nats is no improvement.
SMALL_CHANGE = 0.5
#: The search goes on for this many steps that gain nothing, because one of several events may not
#: pay until all are in. It does not go on from a step that loses more than so many nats.
LOOK_AHEAD, WORST_STEP = 2, 3.5
#: Each step gains something, so this only stops a model whose score does not repeat.
MOST_STEPS = 40


@dataclass(frozen=True, kw_only=True)
class Event:
    """Something that happened. Each kind extends it with what it adds to the model."""

    #: Its log prior odds, with the share of all its times and sizes that fit as this one does.
    log_prior: float
    #: The log of the odds that it is real. NaN until a search has weighed it.
    log_odds: float = math.nan
    #: The same, against the best explanation that was tried with another kind in its place.
    kind_log_odds: float = math.inf

    @property
    def t_s(self) -> float:
        raise NotImplementedError


E = TypeVar("E", bound=Event)


@dataclass(frozen=True, eq=False)
class Explanation:
    events: tuple[Event, ...]  # in time order
    components: Components
    outlier_sigmas: Array  # the extra noise of each measurement
    score: float = -math.inf

    def of_kind(self, kind: type[E]) -> list[E]:
        return [event for event in self.events if isinstance(event, kind)]

    def without(self, *dropped: Event) -> Explanation:
        kept = (event for event in self.events if not any(event is x for x in dropped))
        return replace(self, events=tuple(kept))

    def plus(self, *added: Event) -> Explanation:
        return replace(self, events=tuple(sorted(self.events + added, key=lambda x: x.t_s)))

    def swapped(self, old: Event, new: Event) -> Explanation:
        """With a better estimate of one event, which keeps its odds."""
        return self.without(old).plus(
            replace(new, log_odds=old.log_odds, kind_log_odds=old.kind_log_odds)
        )


def _score(explanation: Explanation) -> float:
    return explanation.score


def best_of(explanations: Iterable[Explanation]) -> Explanation:
    return max(explanations, key=_score)


def probability_of(log_odds: float) -> float:
    return 0.5 + 0.5 * math.tanh(log_odds / 2)


Proposer = Callable[[Any, Explanation], Iterable[Explanation]]


class Kind(NamedTuple):
    """Each function takes the model and the explanation that is held."""

    #: Explanations with more events of this kind.
    propose: Proposer = lambda model, held: ()
    #: The same explanation, with its events of this kind at their best times and sizes.
    refine: Callable[[Any, Explanation], Explanation] = lambda model, held: held
    #: Explanations that start again, in case the greedy steps took a wrong turn.
    restart: Proposer = lambda model, held: ()


class Model(Protocol):
    """A linear Gaussian model of the measurements."""

    @property
    def kinds(self) -> Sequence[Kind]: ...

    def scored(self, held: Explanation) -> Explanation:
        """As it stands."""

    def improved(self, held: Explanation, proposals: Sequence[Explanation]) -> list[Explanation]:
        """The promising ones of some proposals, each optimised and scored."""

    def lacking(self, held: Explanation, event: Event) -> Explanation:
        """The best that can be done without one event."""


class Found(NamedTuple):
    best: Explanation
    #: The best of those with more events that were tried, if any was.
    runner_up: Explanation | None


@dataclass
class _Search:
    model: Model
    tried: list[Explanation]

    def options(self, held: Explanation, proposers: Iterable[Proposer]) -> list[Explanation]:
        proposals = [x for propose in proposers for x in propose(self.model, held)]
        found = self.model.improved(held, proposals)
        self.tried += found
        return found

    def climbed(self, held: Explanation) -> Explanation:
        best, idle_steps = held, 0
        for _ in range(MOST_STEPS):
            options = self.options(held, (kind.propose for kind in self.model.kinds))
            step = max(options, key=_score, default=None)
            if step is None or step.score < held.score - WORST_STEP:
                break
            held = step
            idle_steps = 0 if held.score > best.score else idle_steps + 1
            best = max(best, held, key=_score)
            if idle_steps == LOOK_AHEAD:
                break
        return best

    def restarted(self, held: Explanation) -> Explanation:
        options = self.options(held, (kind.restart for kind in self.model.kinds))
        fresh = max(map(self._without_idle, options), key=_score, default=None)
        # To drop an event that is not needed gains at most about what it cost.
        if fresh is None or fresh.score + WORST_STEP * len(fresh.events) < held.score:
            return held
        fresh = self.pruned(fresh)
        return self.climbed(fresh) if fresh.score > held.score else held

    def _score_with_other_kind(self, held: Explanation, kind: type[Event]) -> float:
        count = len(held.of_kind(kind))
        scores = (x.score for x in self.tried if len(x.of_kind(kind)) < count)
        return max(scores, default=-math.inf)

    def _without_idle(self, held: Explanation) -> Explanation:
        """Less the events that do not pay even with all else held, which is quick to see."""
        for event in held.events:
            held = max(held, self.model.scored(held.without(event)), key=_score)
        return held

    def pruned(self, held: Explanation) -> Explanation:
        while True:
            fewer = [self.model.lacking(held, event) for event in held.events]
            simpler = max(fewer, key=_score, default=held)
            if not simpler.score > held.score:
                break
            self.tried.append(held)
            held = simpler
        weighed = (
            replace(
                event,
                log_odds=held.score - rest.score,
                kind_log_odds=held.score - self._score_with_other_kind(held, type(event)),
            )
            for event, rest in zip(held.events, fewer, strict=True)
        )
        return replace(held, events=tuple(weighed))


def search(model: Model, start: Explanation) -> Found:
    """From an optimised explanation. Every event that is kept is likelier than not."""
    steps = _Search(model, [])
    best = steps.pruned(steps.restarted(steps.climbed(start)))
    larger = [x for x in steps.tried if len(x.events) > len(best.events)]
    return Found(best, best_of(larger) if larger else None)
