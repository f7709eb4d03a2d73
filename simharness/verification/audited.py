"""The check that a campaign has no wrong answer, with a failure's region and simplest case."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from simharness.arrays import Array
from simharness.astro.twobody.elements import to_elements
from simharness.campaigns.analysis.summary import summary_of_flags
from simharness.campaigns.analysis.verdicts import verdicts
from simharness.campaigns.diagnosis.cases import Bench, Points
from simharness.campaigns.diagnosis.regions import features, regions
from simharness.campaigns.diagnosis.sample import Sample, described
from simharness.campaigns.diagnosis.words import conditions, region_sentences
from simharness.campaigns.execution.auditing import Auditor
from simharness.campaigns.execution.solving import Attempt, Scored
from simharness.campaigns.scoring.audit import state_errors
from simharness.campaigns.scoring.inputs import inputs_by_row
from simharness.campaigns.storage.layout import units_of
from simharness.campaigns.variables import AUDITS, ERRORS, STATUS_OF
from simharness.status import AMBIGUOUS, SOLVER_ERROR, Status, answered, succeeded
from simharness.verification.ranges import ORBIT, ordinary_value
from simharness.verification.subject import FAMILY, Cases, Failure, Subject, Unchecked

#: On ordinary orbits, this share of the cases must be right. Elsewhere a solver may refuse.
MOST = 0.9
#: Refusals are looked into from this many on.
FEWEST_REFUSALS = 10
LONGITUDES = range(-180, 180, 30)
_SHOWN = {
    "track": ("position_error_km", "velocity_error_m_s"),
    "burn": ("dv_error_m_s", "burn_time_error_s"),
    "arc": ("arc_position_error_km", "arc_velocity_error_m_s"),
}


def _scored(bench: Bench, attempt: Attempt) -> Scored:
    item = FAMILY[bench.entry.solver.kind]
    return next(x for x in bench.scores(attempt) if x.family == item)


def _sample(cases: Cases, item: str, status: Array) -> Sample:
    attempt, draws = cases.attempt, cases.bench.job.sweep.draws
    with np.errstate(all="ignore"):
        values = inputs_by_row(attempt.trials, attempt.sim, draws, item, 0)
    # The derived ones come first, so that a region is named by them where a drawn one repeats them.
    inputs = {
        name: described(name, values[name], path := draws.get(name, ""), units_of(path))
        for name in sorted(values, key=draws.__contains__)
    }
    return Sample(inputs, cases.points.trial, np.zeros(len(status)), status)


def _refusals(sample: Sample) -> str:
    refused = ~succeeded(sample.status)
    if refused.sum() < FEWEST_REFUSALS:
        return ""
    found = (x for x in reversed(regions(sample, refused)) if 2 * x.failures > x.trials)
    sides = {frozenset(bound[:2] for bound in x.limits): x for x in found}  # the largest of each
    mostly = sorted(sides.values(), key=lambda x: -x.failures)[:2]
    where = ", and with ".join(conditions(x, features(sample)) for x in mostly)
    return f"; it mostly refuses with {where}" if mostly else ""


def _series_order(bench: Bench, attempt: Attempt) -> float | None:
    """The power of the spacing in one case's error, if that error is a clean power."""
    auditor, errors = Auditor(bench.job, attempt, bench.entry), []
    with np.errstate(all="ignore"):
        for shorter in (auditor.halved(times, 0) for times in range(4)):
            found = shorter.orbit(bench.entry, 0, np.ones(1, bool))
            errors.append(state_errors(found.state, attempt.true_states(0))[0])
        powers = -np.diff(np.log2(errors))
    is_clean = np.isfinite(powers).all() and np.ptp(powers) < 0.4 and powers.min() > 0.7
    return float(powers[-1]) if is_clean else None


def _is_uneven(attempt: Attempt) -> bool:
    t_s, middle_s = attempt.obs.t_s[0], attempt.obs.middle_s[0]
    return not np.isclose(middle_s - t_s[0], t_s[-1] - middle_s)


def _symptom(bench: Bench, point: Points) -> str:
    """What the solver does in one case, with advice only where that shows its cause."""
    found = _scored(bench, attempt := bench.attempt(point))
    item, solver = found.family, bench.entry.solver
    status = Status(found.scores[STATUS_OF[item]][0])
    if status == SOLVER_ERROR:
        fault = "".join(attempt.log.notes.values()).partition("The first:\n")[2]
        return f"it must return a status, or None, where it has no answer:\n{fault}"
    if not answered(status):
        return f"it returns {status}."
    errors = (
        f"a {ERRORS[x].long_name} of {found.scores[x][0]:.3g} {ERRORS[x].units}"
        for x in _SHOWN[item]
    )
    words = f"it returns {status}, with {' and '.join(errors)}."
    if item == "arc" and (false := found.scores["false_burns"][0]) > 0:
        words += f" It lists {false:.0f} burns that were not made."
    if status == AMBIGUOUS and found.scores[AUDITS[item][0]][0] == 1:
        words += " Its first answer does not fit the sightings, so it has not earned that status."
    if (
        item == "track"
        and (power := _series_order(bench, attempt))
        and power < (solver.order or np.inf) - 0.5
    ):
        declared = (
            f"not {solver.order}"
            if solver.order
            else f"so if it is a series, declare order={round(power)}"
        )
        if not solver.order and power < 1.5:  # as any slip of a time or an index would be
            declared = "as it would with a wrong time or the wrong sighting"
        if solver.order and power > solver.order - 1.3 and _is_uneven(attempt):
            declared += ", as most series do where the spacing is uneven"
        words += f" That error goes as the spacing to the power {power:.1f}, {declared}."
    return words


def _start(cases: Cases, failed: Array) -> tuple[Bench, Points]:
    """The failure that is nearest to ordinary. One of a preset gets its own elements."""
    bench, usual = cases.bench, [ordinary_value(path) for path in cases.bench.draws]
    is_ordinary = cases.points.values == np.array(usual, float)
    row = int(np.where(failed, is_ordinary.sum(axis=1), -1).argmax())
    point = cases.points.rows([row])
    if not bench.job.settings.orbit.population:
        return bench, point
    a, e, *angles = to_elements(cases.attempt.true_states(0)[row])
    elements = (a * (1 - e), e, *np.degrees(angles))
    keys = ("perigee_km", "e", "i_deg", "raan_deg", "argp_deg", "nu_deg")
    values = dict(zip(bench.draws, point.values[0], strict=True))
    values |= {f"orbit.{key}": value for key, value in zip(keys, elements, strict=True)}
    bench = replace(bench, job=replace(bench.job, data=bench.job.data | {"orbit": ORBIT}))
    return bench, point._replace(values=np.array([[values[path] for path in bench.draws]]))


def _simplest(bench: Bench, point: Points, flag: str, bad: int) -> tuple[Points, str]:
    """The shrunk case, and how it differs from an ordinary one."""
    ordinary = {path: ordinary_value(path) for path in bench.draws}
    point = bench.shrunk(
        point,
        lambda tries: _scored(bench, bench.attempt(tries)).scores[flag] == bad,
        {path: [] if value is None else [value] for path, value in ordinary.items()},
    )
    left = zip(ordinary.items(), point.values[0].tolist(), strict=True)
    unusual = [f"{path} = {value:.10g}" for (path, usual), value in left if value != usual]
    return point, f"is ordinary but for {', '.join(unusual)}" if unusual else "is an ordinary one"


def _with_mask(bench: Bench, elevation_deg: float) -> Bench:
    """A case is shrunk with none, or the need to stay in view would pass for a cause."""
    plan = bench.job.data["observations"] | {"min_elevation_deg": elevation_deg}
    return replace(bench, job=replace(bench.job, data=bench.job.data | {"observations": plan}))


def _in_sight(bench: Bench, point: Points, flag: str, bad: int) -> tuple[Bench, Points]:
    """Above the horizon, if the case also fails from a longitude that sees all of it."""
    longitudes = [k for k, path in enumerate(bench.draws) if path.endswith("lon_deg")]
    tries, masked = point.rows(np.zeros(1 + len(LONGITUDES), int)), _with_mask(bench, 0)
    tries.values[1:, longitudes] = np.array(LONGITUDES)[:, None]
    attempt = masked.attempt(tries)
    is_shown = attempt.obs.made().all(axis=1) & (_scored(masked, attempt).scores[flag] == bad)
    return (masked, tries.rows([is_shown.argmax()])) if is_shown.any() else (bench, point)


def _failure(subject: Subject, cases: Cases, sample: Sample, flags: Array, flag: str) -> Failure:
    """``sample`` has the rows in which the ``flags`` are not NaN."""
    is_of_wrong = flag.endswith("wrong")
    failed = flags == is_of_wrong
    among = failed[~np.isnan(flags)]
    count, total = int(among.sum()), len(among)
    if is_of_wrong:
        noun, limit = "wrong answers", {"max": 0}
        head = f"{count:,} of {total:,} cases are wrong"
        if errors := int((sample.status == SOLVER_ERROR).sum()):
            head += f", of which {errors:,} raise an error"
    else:
        noun, limit = "unsolved cases", {"min": 1}
        head = f"only {total - count:,} of {total:,} cases are right, and {MOST:.0%} must be"
    if is_of_wrong:  # a refusal says nothing of where the answers go wrong
        is_judged = among | succeeded(sample.status)
        sample, among = sample.rows(is_judged), among[is_judged]
    where = " ".join(region_sentences(sample, among, regions(sample, among), noun))
    bench, point = _start(cases, failed)
    point, simplest = _simplest(bench := _with_mask(bench, -90), point, flag, is_of_wrong)
    bench, point = _in_sight(bench, point, flag, is_of_wrong)
    detail = f"{head}. {where} The simplest case {simplest}. There {_symptom(bench, point)}"
    case = bench.campaign(point, f"{subject.solver.name}-{subject.check}"[:200])
    return Failure(detail, where, case | {"expect": [{"metric": f"{flag}_rate", **limit}]})


def no_wrong_answer(
    subject: Subject, cases: Cases, *, must_answer: bool | Callable[[Any], bool] = False
) -> str:
    """With ``must_answer``, most of the cases must be right. It may be a test of the answers."""
    found = _scored(cases.bench, cases.attempt)
    if callable(must_answer):
        must_answer = must_answer(found.estimate)
    (wrong, right), status = AUDITS[found.family], found.scores[STATUS_OF[found.family]]
    if not (counts := ~np.isnan(found.scores[wrong])).any():
        raise Unchecked
    expect: list[dict[str, Any]] = [{"metric": f"{wrong}_rate", "max": 0}]
    expect += [{"metric": f"{right}_rate", "min": MOST}] if must_answer else []
    flags = {name: found.scores[name] for name in (wrong, right)}
    judged = verdicts(summary_of_flags(found.family, status, flags, expect))
    sample = _sample(cases, found.family, status).rows(counts).varying()
    with np.errstate(all="ignore"):
        for flag, verdict in zip(flags, judged, strict=False):
            if not verdict.passed:
                raise _failure(subject, cases, sample, flags[flag], flag)
        refusals = _refusals(sample)
    refused, solved = int((~succeeded(sample.status)).sum()), int(np.nansum(flags[right]))
    words = f"none of {counts.sum():,} is wrong; {solved:,} are right and {refused:,} refused"
    if cases.outside:
        words += f"; {100 * cases.outside:.2g} % of the draws are outside its domain, unchecked"
    return words + refusals


def audited(
    subject: Subject,
    campaign: Callable[[Subject], dict[str, Any]],
    count: int,
    must_answer: bool = False,
) -> str:
    return no_wrong_answer(
        subject, subject.cases(campaign(subject), count), must_answer=must_answer
    )
