"""The search for the burns of one linearised arc.

A explanation is a set of burns, with the components of the errors and the outliers that suit it. Its
score is the log of its posterior probability, up to a constant. The components are chosen afresh for
each one, or free accelerations would swallow real burns.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simharness.arrays import VELOCITY, Array, lengths
from simharness.estimation.arc.error_model import OF_FORCES, Components, ErrorModel
from simharness.estimation.arc.events import FoundBurn
from simharness.estimation.arc.jumps import free_jump, least_explained, timed, with_duration
from simharness.estimation.arc.linear_arc import LinearArc
from simharness.estimation.arc.path import Maneuver
from simharness.estimation.arc.solution import ArcProblem, ArcSolution
from simharness.estimation.kinds.pair import are_paired, paired
from simharness.estimation.outliers import outlier_cost, rejudged
from simharness.estimation.priors import BURN_COST, BurnPrior
from simharness.estimation.search.components import most_likely

#: A change of score under this many nats is no improvement.
SMALL_CHANGE = 0.5
#: Burns are added this many times past the best count: one of several may not pay until all are in.
LOOK_AHEAD = 2
#: A burn whose odds are worse than this, under the components that favour it, is not tried.
HOPELESS_ODDS = -3.0
#: An impulse is tried as two if a free jump of the state would lower chi-square by more than this.
UNEXPLAINED_CHI2 = 10.0
#: Several outliers can hide each other in a noise that they have raised this many times.
MASKING = 3.0
#: The search does not go on from a burn that lowers the score by more than this.
USELESS = BURN_COST / 2
#: A search adds at most this share of the orbital speed to the burns that its path has.
LINEAR_SHARE = 0.15
#: A rival that is this many nats behind, with components that were chosen for it, is not tuned again.
DECISIVE = 15.0
MOST_ROUNDS, OUTLIER_ROUNDS = 4, 8


class Explanation(NamedTuple):
    burns: tuple[FoundBurn, ...]  # in time order
    components: Components
    outlier_sigmas: Array
    score: float = -np.inf

    def without(self, *dropped: int) -> Explanation:
        return self._replace(burns=tuple(x for k, x in enumerate(self.burns) if k not in dropped))

    def plus(self, *burns: FoundBurn) -> Explanation:
        return self._replace(burns=tuple(sorted(self.burns + burns, key=lambda x: x.maneuver.t_s)))


@dataclass(frozen=True)
class ArcModel:
    errors: ErrorModel
    first_guess: Array
    prior: BurnPrior

    @property
    def arc(self) -> LinearArc:
        return self.errors.arc

    def problem(self, held: Explanation, *, free_times: bool = False) -> ArcProblem:
        terms = [burn.term for burn in held.burns]
        return ArcProblem(self.errors, self.first_guess, terms, held.outlier_sigmas, free_times)

    def solution(self, held: Explanation, *, free_times: bool = False) -> ArcSolution:
        return ArcSolution(self.problem(held, free_times=free_times), held.components)

    def scored(self, held: Explanation, problem: ArcProblem | None = None) -> Explanation:
        score = (problem or self.problem(held)).log_evidence(held.components)
        score += self.errors.log_prior(held.components) + sum(burn.log_prior for burn in held.burns)
        return held._replace(score=score - outlier_cost(self.arc.rows, held.outlier_sigmas))

    def adopted(self, burns: Sequence[FoundBurn], earlier: Explanation | None) -> Explanation:
        """With the errors of a explanation for another path through the same sightings."""
        if earlier is None:
            return self.scored(
                Explanation(tuple(burns), self.errors.usual, self.errors.suspected_outliers)
            )
        components = {
            name: earlier.components.get(name, x) for name, x in self.errors.usual.items()
        }
        return self.scored(earlier._replace(burns=tuple(burns), components=components))

    def _cleaned(self, held: Explanation) -> Explanation:
        """With the outliers that suit its components."""
        for _ in range(OUTLIER_ROUNDS):
            judged = held._replace(outlier_sigmas=rejudged(self.solution(held)))
            if not judged.outlier_sigmas.any() and not held.outlier_sigmas.any():
                break
            gain = (judged := self.scored(judged)).score - held.score
            held = judged if gain > 0 else held
            if not gain > SMALL_CHANGE:
                break
        return held

    def _tuned(self, held: Explanation) -> Explanation:
        for _ in range(MOST_ROUNDS):
            # With the times held, a force would be kept only to make up for a mistimed burn.
            evidence = self.problem(held, free_times=True).log_evidence
            tuned = self.scored(
                held._replace(components=most_likely(evidence, self.errors, held.components))
            )
            if (held := self._cleaned(tuned)).score < tuned.score + SMALL_CHANGE:
                break
        return held

    def _rescaled(self, held: Explanation) -> Explanation:
        """With its likeliest components and outliers."""
        problem, usual = self.problem(held), self.errors.usual
        starts = (
            self.scored(held._replace(components=x), problem) for x in (held.components, usual)
        )
        held = self._tuned(max(starts, key=lambda x: x.score))
        if (
            self.errors.white_sigmas(held.components) > MASKING * self.errors.white_sigmas(usual)
        ).any():
            noise = {name: x for name, x in usual.items() if "_noise " in name}
            other = self._cleaned(
                self.scored(held._replace(components={**held.components, **noise}))
            )
            held = self._tuned(other) if other.score > held.score else held
        return held

    def _retimed_one(self, held: Explanation, k: int) -> Explanation:
        maneuver, others = held.burns[k].maneuver, held.without(k)
        solution, known = (
            self.solution(others, free_times=True),
            self.prior.known_near(self.arc, maneuver.t_s),
        )
        if not (found := timed(solution, self.prior, maneuver, known)):
            return held
        burn, _ = found
        if not self.prior.textbook:
            burn = with_duration(solution, self.prior, burn, known)
        return held._replace(burns=(*held.burns[:k], burn, *held.burns[k + 1 :]))

    def _retimed(self, held: Explanation) -> Explanation:
        """Each burn in turn, or each pair that can only be timed together."""
        k = 0
        while k < len(held.burns):
            two = [burn.maneuver for burn in held.burns[k : k + 2]]
            free = not self.prior.textbook and not any(
                self.prior.known_near(self.arc, x.t_s) for x in two
            )
            if len(two) == 2 and free and are_paired(self.arc, *two):
                pair = paired(
                    self.solution(held.without(k, k + 1), free_times=True), self.prior, *two
                )
                held, k = held._replace(burns=(*held.burns[:k], *pair, *held.burns[k + 2 :])), k + 2
            else:
                held, k = self._retimed_one(held, k), k + 1
        maneuvers = self.solution(held).maneuvers
        burns = (
            x._replace(term=x.term._replace(maneuver=y))
            for x, y in zip(held.burns, maneuvers, strict=True)
        )
        return self.scored(held._replace(burns=()).plus(*burns))

    def settled(self, held: Explanation, *, is_tuned: bool = False) -> Explanation:
        """The same number of burns, at their best. With ``is_tuned``, its components already are."""
        for round_ in range(MOST_ROUNDS):
            held = tuned = held if is_tuned and not round_ else self._rescaled(held)
            if not held.burns or not np.isfinite(held.score):
                break
            if (held := self._retimed(held)).score < tuned.score + 2 * SMALL_CHANGE:
                break
        return held

    def _proposals(self, held: Explanation) -> Iterator[Explanation]:
        """One more burn: under these errors, and under the usual ones, which hide less."""
        track = self.arc.obs.track[self.arc.rows.sighting]
        mostly_out = (
            np.bincount(track, held.outlier_sigmas > 0)[track] > 0.3 * np.bincount(track)[track]
        )
        usual = held._replace(
            components=self.errors.usual, outlier_sigmas=held.outlier_sigmas * ~mostly_out
        )
        used, tried = (
            {self.prior.known_near(self.arc, burn.maneuver.t_s) for burn in held.burns},
            set(),
        )
        inside = [x for x in self.prior.known if x[1] > self.arc.t_s[0] and x[0] < self.arc.t_s[-1]]
        for start in (usual, held):
            solution = self.solution(start, free_times=True)
            for known in (None, *(x for x in inside if x not in used)):
                burn, odds = timed(solution, self.prior, None, known) or (None, -np.inf)
                if (
                    burn
                    and odds > HOPELESS_ODDS
                    and self.arc.gap_around(burn.maneuver.t_s) not in tried
                ):
                    tried.add(self.arc.gap_around(burn.maneuver.t_s))
                    yield start.plus(burn)

    def _pair_proposals(self, held: Explanation) -> Iterator[Explanation]:
        """Two impulses: for a long burn, or for a gap that one impulse does not explain."""
        usual, period = held._replace(components=self.errors.usual), self.arc.path.period_s
        for k in (
            (None, *range(len(held.burns)))
            if len(self.arc.gaps) and not self.prior.textbook
            else ()
        ):
            others = usual if k is None else usual.without(k)
            solution = self.solution(others, free_times=True)
            maneuver = (
                least_explained(solution, self.prior) if k is None else held.burns[k].maneuver
            )
            if maneuver is None or self.prior.known_near(self.arc, maneuver.t_s):
                continue
            if (
                maneuver.duration_s
                or free_jump(solution, maneuver).unexplained_chi2 > UNEXPLAINED_CHI2
            ):
                reach = max(maneuver.duration_s, period) / 4
                halves = (Maneuver(maneuver.t_s + x, maneuver.dv_km_s) for x in (-reach, reach))
                yield others.plus(*paired(solution, self.prior, *halves))

    def _is_linear(self, held: Explanation) -> bool:
        """A burn that is a large share of the speed cannot be found from a path that lacks it."""
        added = sum(lengths(x.maneuver.dv_km_s) for x in held.burns) - sum(
            lengths(x.dv_km_s) for x in self.arc.path.burns
        )
        return bool(added < LINEAR_SHARE * lengths(self.arc.table.states[:, VELOCITY]).mean())

    def _warm(self, proposal: Explanation, held: Explanation) -> Explanation:
        """With the sensors' errors that are known already, if those suit it better."""
        forces = {name: x for name, x in self.errors.usual.items() if name in OF_FORCES}
        problem, starts = (
            self.problem(proposal),
            (proposal.components, held.components, {**held.components, **forces}),
        )
        return max(
            (self.scored(proposal._replace(components=x), problem) for x in starts),
            key=lambda x: x.score,
        )

    def _without(self, best: Explanation, k: int, quiet: Explanation | None) -> Explanation:
        """The best that can be done without one burn."""
        if len(best.burns) > 1 or quiet is None:
            return self.settled(best.without(k))
        # Its forces, with the sensors' errors that the burn has brought out.
        forces = {name: x for name, x in quiet.components.items() if name in OF_FORCES}
        mixed = self.scored(best.without(k)._replace(components={**best.components, **forces}))
        if (rival := max(quiet, mixed, key=lambda x: x.score)).score < best.score - DECISIVE:
            return rival
        return max(self.settled(best.without(k)), quiet, key=lambda x: x.score)

    def searched(self, start: Explanation, quiet: Explanation | None) -> tuple[Explanation, Array]:
        """The most probable explanation, and the log of the odds that each of its burns is real.

        ``quiet`` is the best explanation with no burn, if that has been settled.
        """
        best = held = start
        while len(held.burns) < min(len(best.burns) + LOOK_AHEAD, len(self.arc.rows.kind) // 4 - 1):
            proposals = (*self._proposals(held), *self._pair_proposals(held))
            options = [self.settled(self._warm(x, held)) for x in proposals if self._is_linear(x)]
            # A burn must not get the credit for better components that were found along with it.
            for option in options:
                lent = self.scored(option._replace(burns=held.burns))
                held = self._tuned(lent) if lent.score > held.score else held
            best = max(best, held, key=lambda x: x.score)
            options = [
                x
                for x in options
                if len(x.burns) > len(held.burns)
                and x.score > held.score - USELESS
                and self._is_linear(x)
            ]
            if not options:
                break
            held = max(options, key=lambda x: x.score)
            best = max(best, held, key=lambda x: x.score)
        while True:
            fewer = [self._without(best, k, quiet) for k in range(len(best.burns))]
            odds = best.score - np.array([x.score for x in fewer])
            if not (odds < 0).any():
                return best, odds
            best = fewer[int(np.argmin(odds))]
