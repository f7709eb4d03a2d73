"""``fit`` and ``reconstruct``: the orbits in a file of sightings, and the burns between them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from simharness.api.inputs import Named, satellites_of
from simharness.api.many import Done, for_each
from simharness.api.objects import FoundObject, Objects
from simharness.api.reconstruction import reconstruction_of
from simharness.arguments import public
from simharness.errors import InputError, warn
from simharness.estimator.satellite.request import History, Request, Subject
from simharness.estimator.satellite.two_sided import METHODS
from simharness.fitting.parameters import COEFFICIENT_SIGMAS
from simharness.formats.orbits.catalogue import Catalogue
from simharness.solvers.maneuver.criteria import CRITERIA, BurnCriteria
from simharness.solvers.registry import Solver


def _subjects(satellites: Iterable[Named]) -> Iterator[Subject | History | Done]:
    for satellite in satellites:
        try:
            yield satellite.subject()
        except InputError as error:
            yield Done(failure=str(error))


def _answer(
    request: Request,
    given: Any,
    reading: Mapping[str, Any],
    orbit: str | Path | None,
    workers: int | None,
    scheduler: Any,
) -> Any:
    satellites = satellites_of(given, reading, None if orbit is None else Catalogue.read(orbit))
    found: Any
    if len(satellites) == 1:
        found = reconstruction_of(request, satellites[0].subject())
    else:
        job = partial(reconstruction_of, request)
        results = for_each(job, _subjects(satellites), len(satellites), workers, scheduler)
        found = Objects(
            tuple(
                FoundObject.of(x.name, x.tracks, done)
                for x, done in zip(satellites, results, strict=True)
            )
        )
    for text in found.warnings:
        warn(text)
    return found


@public
def fit(
    observations: Any,
    *,
    dynamics: Any = None,
    estimate: Iterable[str] | str = tuple(COEFFICIENT_SIGMAS),
    orbit: str | Path | None = None,
    orbit_as: str = "prior",
    workers: int | None = None,
    scheduler: Any = None,
    **reading: Any,
) -> Any:
    """One orbit through all the tracks of a satellite, with no burn, at the last sighting.

    If the sightings call for a burn, the orbit is not ``ok`` and a warning says so. The arguments
    are those of ``reconstruct``.
    """
    return _answer(
        Request(None, dynamics, estimate, orbit_as),
        observations,
        reading,
        orbit,
        workers,
        scheduler,
    )


@public
def reconstruct(
    observations: Any,
    method: str | Solver = METHODS[0],
    *,
    dynamics: Any = None,
    estimate: Iterable[str] | str = tuple(COEFFICIENT_SIGMAS),
    criterion: str = CRITERIA[0],
    rms_cap: float = 3.0,
    prior_rtn_m_s: Any = (0.0, 0.0, 0.0),
    prior_sigma_m_s: Any = None,
    burn_times: Iterable[Any] = (),
    orbit: str | Path | None = None,
    min_probability: float = 0.5,
    orbit_as: str = "prior",
    workers: int | None = None,
    scheduler: Any = None,
    **reading: Any,
) -> Any:
    """Find the orbits of one satellite, and any number of burns between them.

    observations: sightings, position fixes, an OEM or SP3 file, or a history of element sets.

    It returns a ``Reconstruction``, or ``Objects`` if the file names several satellites.

    method: "joint", "closest-approach" or "intersection"; or a plug-in. A burn plug-in restates
        each burn that is found, and an arc plug-in does the whole job.
    dynamics: by default those that a simulated file names, "precise" if it is dated, or else
        "two-body".
    estimate: the coefficients to fit, of "drag" and "radiation".
    criterion, rms_cap, prior_rtn_m_s, prior_sigma_m_s: as for the ``joint`` solver.
    burn_times: known times, or (earliest, latest) pairs, written as the file writes times.
    orbit: an orbit file, such as a TLE, or a catalogue of them.
    orbit_as: "prior" lets that orbit weigh in, and "guess" only starts from it.
    workers, scheduler: for several satellites, the local processes, or a Dask address or client.
    min_probability: the least probability of a burn that is listed.
    reading: for a file, any keyword of ``read_observations``.
    """
    choice = BurnCriteria(criterion, rms_cap, prior_rtn_m_s, prior_sigma_m_s)
    request = Request(method, dynamics, estimate, orbit_as, choice, burn_times, min_probability)
    return _answer(request, observations, reading, orbit, workers, scheduler)
