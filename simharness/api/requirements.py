"""``requirements``: a campaign's ``expect`` as tests."""

from __future__ import annotations

import hashlib
import json
import os
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from filelock import FileLock

from simharness.api.results import open_results
from simharness.api.run import run
from simharness.arguments import public
from simharness.campaigns.analysis.verdicts import Verdict, claim_of
from simharness.campaigns.spec.job import load
from simharness.campaigns.storage.folder import default_folder
from simharness.errors import InputError

#: pytest-xdist gives this variable the same value in all the workers of one test run.
TEST_RUN = "PYTEST_XDIST_TESTRUNUID"


@dataclass(frozen=True)
class SharedRun:
    """A campaign that is run afresh by the first test that needs it, while the others wait."""

    campaign: dict[str, Any]
    folder: Path
    token: str

    def verdicts(self) -> list[Verdict]:
        self.folder.mkdir(parents=True, exist_ok=True)
        with FileLock(self.folder / ".requirements.lock"):
            marker = self.folder / ".requirements.run"
            if marker.exists() and marker.read_text() == self.token:
                return open_results(self.folder).verdicts
            marker.unlink(missing_ok=True)
            results = run(self.campaign, self.folder, plots=False, overwrite=True)
            marker.write_text(self.token)
            return results.verdicts


@dataclass(frozen=True)
class RequirementCheck:
    """Call it. It returns its verdict in words, or raises ``AssertionError`` with it."""

    name: str
    _number: int = field(repr=False)
    _run: SharedRun = field(repr=False)

    def __call__(self) -> str:
        __tracebackhide__ = True
        verdict = self._run.verdicts()[self._number]
        if not verdict.passed:
            raise AssertionError(f"{verdict.text}\nThe results are in {self._run.folder}")
        return verdict.text

    def __str__(self) -> str:
        return self.name


@public
def requirements(
    campaign: str | Path | Mapping[str, Any], out: str | Path | None = None
) -> list[RequirementCheck]:
    """One check for each entry of a campaign's ``expect``. Listing them runs no trial.

    The campaign is run once, by the first check that is called, even under ``pytest -n``.

    out: the folder whose results are replaced, by default one under results/requirements.
    """
    job = load(campaign)
    if not job.settings.expect:
        raise InputError(f"{job.source} has no requirements; list some under expect")
    code = {label: x.modules for label, x in job.imports.items()}
    digest = hashlib.sha256(json.dumps(job.data).encode()).hexdigest()[:8]
    usual = Path("results", "requirements", f"{default_folder(job.settings.name).name}-{digest}")
    token = json.dumps([os.environ.get(TEST_RUN) or uuid.uuid4().hex, digest, job.digests, code])
    shared = SharedRun(job.data, Path(out or usual).absolute(), token)
    return [RequirementCheck(claim_of(x), k, shared) for k, x in enumerate(job.settings.expect)]
