"""``diagnose`` and ``worst``: what an error depends on, where a solver fails, and how badly."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import chdir
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simharness.api.results import Results, stored
from simharness.api.state import strict
from simharness.arguments import public
from simharness.campaigns.diagnosis.cases import case_text, write_case
from simharness.campaigns.diagnosis.drivers import Driver
from simharness.campaigns.diagnosis.findings import Findings, findings_of
from simharness.campaigns.diagnosis.regions import Region
from simharness.campaigns.diagnosis.worst import worst_case
from simharness.campaigns.spec.advice import advise
from simharness.campaigns.spec.faults import located
from simharness.campaigns.spec.job import load
from simharness.campaigns.storage.folder import default_folder
from simharness.campaigns.variables import ERRORS
from simharness.display import Displayed, columns_from
from simharness.errors import InputError
from simharness.formats.saving import output_kind
from simharness.protected import protect, protecting_inputs, refuse_if_protected
from simharness.status import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Diagnosis(Displayed):
    """What one solver's error depends on, and where its failures lie."""

    _found: Findings = field(repr=False)
    _name: str

    @property
    def drivers(self) -> list[Driver]:
        """Each ``input`` with its ``share``, ``low``, ``high`` and ``kind``, the greatest first."""
        return self._found.drivers

    @property
    def regions(self) -> list[Region]:
        """Each with its ``bounds``, ``failures`` and ``trials``. None if there is no pattern."""
        return self._found.regions

    @property
    def sentences(self) -> list[str]:
        return self._found.sentences

    def to_dict(self) -> dict[str, Any]:
        found, keys = self._found, ("bounds", "failures", "trials")
        return strict(
            {
                "solver": found.sample.solver,
                "metric": found.sample.metric,
                "above": found.above,
                "trials": len(found.failed),
                "failures": int(found.failed.sum()),
                "drivers": [x._asdict() for x in self.drivers],
                "regions": [{key: getattr(x, key) for key in keys} for x in self.regions],
                "sentences": self.sentences,
            }
        )

    def plot(self, path: str | Path | None = None) -> Figure:
        from simharness.report.campaign.diagnosis import draw_diagnosis

        return draw_diagnosis(path, self._name, self._found)

    def _summary(self) -> str:
        solver, failures = self._found.sample.solver, self._found.failed.sum()
        return f"{solver}, failures: {failures:,}, regions: {len(self.regions)}"

    def _columns(self) -> dict[str, Any]:
        return columns_from(Driver._fields, self.drivers)


@public
def diagnose(
    run: Results | str | Path,
    metric: str | None = None,
    *,
    above: float | None = None,
    select: Mapping[str, Any] | None = None,
) -> Diagnosis:
    """Rank a run's inputs by their share of an error, and name the regions that hold its failures.

    above: a failure is a trial with no answer, or with an error over this.
    select: holds a solver, a swept setting, a track, a burn or a status at a value.
    """
    results = stored(run)
    return Diagnosis(findings_of(results, metric, above, select or {}), results.campaign["name"])


@dataclass(frozen=True, repr=False)
class Worst(Displayed):
    """The largest error that was found, and the campaign of one trial that has it."""

    solver: str
    metric: str
    value: float
    status: Status
    inputs: dict[str, Any]
    evaluations: int
    case: Path

    def to_dict(self) -> dict[str, Any]:
        return strict(vars(self) | {"status": str(self.status), "case": str(self.case)})

    def _summary(self) -> str:
        return f"{self.solver}, {self.metric}: {self.value:.4g}"

    def _columns(self) -> dict[str, Any]:
        return columns_from(("input", "value"), self.inputs.items())


@public
def worst(
    campaign: str | Path | Mapping[str, Any],
    metric: str | None = None,
    *,
    select: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    evaluations: int | None = None,
) -> Worst:
    """Search a campaign's draws for a solver's largest error, and write that case as a campaign.

    select: holds a solver, a swept setting, a track, a burn or a status at a value.
    out: the .yaml to write, by default results/<name>-worst.yaml.
    evaluations: about how many trials to spend; by default 20,000, or fewer for a slow solver.
    """
    if evaluations is not None and not 1 <= evaluations <= 10**7:
        raise InputError(f"--evaluations is {evaluations}; give from 1 to 10,000,000")
    advise(job := load(campaign))
    path = Path(out or f"{default_folder(job.settings.name)}-worst.yaml")
    output_kind(path, "yaml", "yml")
    with protecting_inputs():
        protect(job.source)
        refuse_if_protected(path)
    with located(job.source, job.lines), chdir("."):
        found = worst_case(job, metric, select or {}, evaluations)
    error, status = ERRORS[found.metric], Status(found.status)
    words = (
        f"{found.solver} has a {error.long_name} of {found.value:.6g} {error.units}, as {status}."
    )
    write_case(path, case_text(found.campaign, [f"The worst case of {job.settings.name}.", words]))
    return Worst(
        found.solver, found.metric, found.value, status, found.inputs, found.evaluations, path
    )
