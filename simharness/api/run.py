"""``run``: a campaign, from its file to its report."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import chdir, contextmanager
from numbers import Integral
from pathlib import Path
from typing import Any

from simharness.api.results import Results
from simharness.arguments import public
from simharness.campaigns.analysis.summary import summarise, tallied_here
from simharness.campaigns.analysis.verdicts import check_requirements
from simharness.campaigns.execution.cluster import tallied_on_cluster
from simharness.campaigns.execution.preflight import Forecast, check_visible, forecast, unseen
from simharness.campaigns.execution.remote import Order
from simharness.campaigns.execution.runner import fill
from simharness.campaigns.spec.advice import advise, advise_of_solvers
from simharness.campaigns.spec.faults import located
from simharness.campaigns.spec.job import Job, load
from simharness.campaigns.storage.folder import STORE, SUMMARY, Folder, default_folder
from simharness.campaigns.storage.layout import coordinates, planned_store
from simharness.campaigns.storage.store import Store
from simharness.errors import InputError, NoResultError, quoted, warn
from simharness.formats.saving import replacing
from simharness.processes import all_cores, connected

CampaignSource = str | Path | Mapping[str, Any]


def _planned(
    campaign: CampaignSource, out: str | Path | None, trials: int | None
) -> tuple[Job, Path, Store]:
    """Every check that can be made before a folder is."""
    if trials is not None and not (isinstance(trials, Integral) and trials >= 1):
        raise InputError(f"--trials is {quoted(trials)}; give a whole number, 1 or more")
    job = load(campaign, trials=trials and int(trials))
    path = default_folder(job.settings.name) if out is None else Path(out)
    with located(job.source, job.lines):
        store = planned_store(job, path / STORE)
        check_requirements(
            job.settings, {name: x[0] for name, x in coordinates(job).items()}, store.dims
        )
        advise(job)
        advise_of_solvers(job)
        check_visible(job, store)
    return job, path, store


def dry_run(
    campaign: CampaignSource, out: str | Path | None, overwrite: bool, trials: int | None
) -> Forecast:
    job, path, store = _planned(campaign, out, trials)
    old = None if overwrite else Folder(path).existing(job)
    return forecast(job, old or store, resumed=old is not None)


@contextmanager
def _progress(store: Store, show: bool) -> Iterator[Callable[[int], None]]:
    if not show:
        yield lambda count: None
        return
    from simharness.report.terminal import progress_bar

    total = math.prod(store.shape) * store.trials
    with progress_bar(total, total - sum(map(store.size, store.tasks()))) as advance:
        yield advance


def _warn_of_unseen(job: Job, results: Results) -> None:
    if "visible_rate" not in results.summary:
        return
    seen = results.summary["visible_rate"].max(
        [dim for dim in results.summary["visible_rate"].dims if dim != "track"]
    )
    for track in (seen.values == 0).nonzero()[0][:1]:
        cause = unseen(job, track) if track < job.settings.observations.tracks else "check its time"
        warn(
            f"{(seen.values == 0).sum()} of {seen.size} tracks are never seen. "
            f"For track {track}, {cause}"
        )


@public
def run(
    campaign: str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    plots: bool = True,
    overwrite: bool = False,
    progress: bool = False,
    trials: int | None = None,
) -> Results:
    """Run a campaign: a file, an example's name or a mapping. Run it again to resume or extend it.

    out: the folder, by default results/<name>.
    workers: local threads, by default one a core.
    scheduler: the address of a Dask scheduler, or a ``distributed.Client``.
    plots: draw the figures and report.html.
    overwrite: replace the results that are there.
    progress: show a bar on standard error.
    trials: how many in each cell, in place of the campaign's own number.
    """
    if workers is not None and workers < 1:
        raise InputError(f"--workers is {workers}; give 1 or more")
    (job, path, _), workers = _planned(campaign, out, trials), workers or all_cores()
    with connected(scheduler) as client, Folder.locked(path) as folder:
        try:
            with folder.staging() as staging:
                store = folder.prepared(job, overwrite)
                order = Order.of(job, store, staging)
                # A plug-in may change the working directory.
                store.path = store.path.absolute()
                with (
                    _progress(store, progress) as advance,
                    located(job.source, job.lines),
                    chdir("."),
                ):
                    fill(job, store, folder, order, client or workers, advance)
                folder.save()
                pieces = (
                    tallied_on_cluster(order, store, client)
                    if client
                    else tallied_here(store, workers)
                )
                results = Results(path, summarise(store, folder.manifest, pieces))
            with replacing(path / SUMMARY) as temporary:
                results.summary.to_netcdf(temporary, engine="scipy")
            _warn_of_unseen(job, results)
            if plots:
                from simharness.report.campaign.page import write_report

                write_report(results, folder, workers=workers)
        except OSError as error:
            raise NoResultError(
                f"{path}: cannot write the results ({error.strerror or error}). Finished trials "
                "are kept; make room, and run the same command to resume"
            ) from None
    return results
