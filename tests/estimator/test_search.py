"""The search on a problem with no orbits, whose answer can be worked out by hand."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
import references as ref
from helpers import close
from scipy.stats import chi2, f, multivariate_normal

from simharness.estimator.curvature import curvature_term, without_curvature
from simharness.estimator.priors import Habits
from simharness.estimator.search.components import ComponentPrior, covering, most_likely
from simharness.estimator.search.loop import Event, Explanation, Kind, probability_of, search

COST, STEP_SIGMA = 6.0, 10.0


@dataclass(frozen=True, kw_only=True)
class Step(Event):
    at: int

    @property
    def t_s(self):
        return self.at


class Staircase:
    """A series of unit noise, which steps at unknown places."""

    def __init__(self, values):
        self.values, self.kinds = values, [Kind(self.propose)]

    def propose(self, model, held):
        free = set(range(1, len(self.values))) - {x.at for x in held.events}
        return [held.plus(Step(at=k, log_prior=-COST)) for k in sorted(free)]

    def scored(self, held):
        after = np.arange(len(self.values))[:, None] >= np.array([x.at for x in held.events])
        covariance = np.eye(len(self.values)) + STEP_SIGMA**2 * (1.0 * after) @ after.T
        evidence = multivariate_normal(cov=covariance).logpdf(self.values)
        return replace(held, score=evidence - COST * len(held.events))

    def improved(self, held, proposals):
        return [self.scored(x) for x in proposals]

    def lacking(self, held, event):
        return self.scored(held.without(event))


def found_in(values):
    model = Staircase(np.asarray(values, float))
    return search(model, model.scored(Explanation((), {}, np.zeros(0))))


def test_two_steps_are_found_where_they_are_and_noise_is_no_step():
    noise = np.random.default_rng(1).normal(size=30)
    steps = found_in(noise + 8 * (np.arange(30) >= 7) - 6 * (np.arange(30) >= 19)).best.events
    assert [x.at for x in steps] == [7, 19] and all(x.log_odds > 20 for x in steps)
    quiet = found_in(noise)
    assert quiet.best.events == () and quiet.runner_up.score < quiet.best.score


def test_a_step_that_pays_only_with_a_second_is_still_found():
    values = 2.75 * ((np.arange(30) >= 10) & (np.arange(30) < 17))
    model, none = Staircase(values), Explanation((), {}, np.zeros(0))
    assert max(model.scored(x).score for x in model.propose(model, none)) < model.scored(none).score
    assert [x.at for x in found_in(values).best.events] == [10, 17]


def test_the_odds_of_a_step_are_its_bayes_factor_times_its_prior():
    size, count = 2.2, 4
    gain = 1 + count * STEP_SIGMA**2
    log_odds = 0.5 * count * size**2 * (1 - 1 / gain) - 0.5 * math.log(gain) - COST
    values = [0, 0, 0, 0, *[size] * count]
    (step,) = found_in(values).best.events
    assert step.log_odds == pytest.approx(log_odds)
    assert probability_of(step.log_odds) == pytest.approx(1 / (1 + math.exp(-log_odds)))


def evidence_of(values):
    def evidence(components):
        variance = 1 + components["extra"] ** 2
        return -0.5 * (values @ values / variance + len(values) * math.log(variance))

    return evidence


EXTRA = {"extra": ComponentPrior(1.0, 1.5, 0.0, presence_cost=1.5)}


def test_an_error_is_absent_unless_it_shows_and_then_has_its_own_size():
    noise = np.random.default_rng(2).normal(size=2000)
    assert most_likely(evidence_of(0.95 * noise), EXTRA, {"extra": 0.0}) == {"extra": 0.0}
    found = most_likely(evidence_of(5 * noise), EXTRA, {"extra": 0.0})["extra"]
    assert found == pytest.approx(math.sqrt(np.mean(25 * noise**2) - 1), rel=0.01)


def test_a_covering_size_holds_95_percent_of_the_errors_that_the_posterior_allows():
    """With a flat prior in the logarithm, they follow Student's t, and their NEES follows F."""
    flat, dof = {"extra": ComponentPrior(1.0, 1e3)}, 8

    def evidence(components):
        return -dof * (math.log(components["extra"]) + 0.5 / components["extra"] ** 2)

    found = covering(evidence, flat, {"extra": 1.0}, flat)["extra"]
    assert found**2 * chi2.ppf(0.95, 6) == pytest.approx(6 * f.ppf(0.95, 6, dof), rel=0.2)


def test_an_error_that_cannot_show_is_allowed_for_and_one_that_is_ruled_out_is_not():
    few, many = (
        covering(evidence_of(np.ones(n)), EXTRA, {"extra": 0.0}, EXTRA)["extra"]
        for n in (2, 50_000)
    )
    assert 0.3 < few < 1.0 and many == 0


def test_a_burn_is_rare_until_some_have_been_seen():
    week = 7 * 86400
    chance = week * math.exp(Habits().log_rate(week))
    assert 0.02 < chance < 0.1
    assert week * math.exp(Habits().after(10, week).log_rate(week)) > 10 * chance


def test_the_curvature_term_is_that_of_orbits_spread_along_their_track():
    state = ref.state_from(42164, 0, 5, 20, 30, 40)
    rate = np.append(state[3:], -ref.MU * state[:3] / 42164**3)
    straight = 60**2 * np.outer(rate, rate) + 1e-12 * np.diag([1, 1, 1, 1e-8, 1e-8, 1e-8])
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    sag = (ref.ellipse(state, 60 * nodes)[:, :3] - state[:3]) @ ref.unit(state[:3])
    term, up = curvature_term(state, straight, ref.MU), ref.unit(state[:3])
    assert up @ term[:3, :3] @ up == pytest.approx(weights @ sag**2 / weights.sum(), rel=1e-3)
    close(without_curvature(state, straight + term, ref.MU), straight, 1e-6)
