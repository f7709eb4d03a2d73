"""How a campaign's results are laid out: their variables, coordinates and chunks."""

from __future__ import annotations

import json
import math
import platform
import re
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import DAY
from simharness.campaigns.scoring.nuisance import STATED_BIASES
from simharness.campaigns.spec.job import Job
from simharness.campaigns.spec.settings import Campaign
from simharness.campaigns.storage.store import FORMAT_VERSION, Store, describe
from simharness.campaigns.variables import (
    AUDIT_FLAGS,
    AUDIT_INPUTS,
    BIASED_BOUND,
    LINKING,
    OWN_BOUNDS,
    RADII,
    SCORES,
    VARIABLES,
    Variable,
)
from simharness.truth.fields import extremes
from simharness.version import __version__

#: A chunk aims at this much work, so that little is lost to a kill, and at no more sightings
#: than keep its arrays in the processor's cache.
CHUNK_US, CHUNK_SIGHTINGS, MOST_BLOCK_CELLS = 500_000, 400_000, 1024
#: Rough cost of following a low orbit numerically for a day, with partials.
DAY_US = 10_000
_LIBRARIES = (
    "numpy", "scipy", "numba", "pyerfa", "astropy-iers-data", "sgp4", "satkit", "xarray", "zarr",
)  # fmt: skip
_UNITS = {"km_s": "km/s", "m_s": "m/s", "arcsec_s": "arcsec/s", "m2_kg": "m2/kg"}


def versions(job: Job | None = None) -> dict[str, str]:
    """Of our own libraries, and of those that a campaign's plug-ins import."""
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    for code in job.imports.values() if job else ():
        libraries |= code.versions()
    return {"simharness": __version__, "python": platform.python_version(), **libraries}


def changed_versions(recorded: str, now: dict[str, str]) -> str:
    """In words. ``recorded`` is a run's attribute."""
    before = json.loads(recorded)
    return ", ".join(f"{x} {before[x]} (now {v})" for x, v in now.items() if before.get(x, v) != v)


def units_of(path: str) -> str:
    """Of a setting, from its name."""
    unit = re.search(r"_(km_s|m_s|arcsec_s|m2_kg|km|m|s|deg|arcsec|periods)(\.\w+)?(\.\d+)?$", path)
    return _UNITS.get(unit[1], unit[1]) if unit else "1"


def coordinates(job: Job) -> dict[str, tuple[Array, dict[str, Any]]]:
    out = {
        name: (np.array(values), {"long_name": name.replace("_", " ")})
        for name, values in job.dimensions.items()
    }
    if "horizon_s" in out:
        out["horizon_s"][1].update(long_name="time after the last sighting", units="s")
    for axis in job.sweep.axes:
        unit = units_of(axis.path) if axis.coordinate.dtype.kind in "if" else "1"
        units = {} if unit == "1" else {"units": unit}
        out[axis.name] = axis.coordinate, {"long_name": axis.path, **units}
    return out


def stored_variables(job: Job) -> dict[str, Variable]:
    dims = set(job.dimensions)
    unwanted = set() if job.solver_list.arc else {*RADII, *SCORES["chi2_"]}
    unwanted |= {axis.name for axis in job.sweep.axes}
    if not any(x.detection for x in job.sweep.kinds()):
        unwanted |= {"detected", "false_alarm", *SCORES[""], *SCORES["chi2_"]}
    if not job.settings.audit:
        unwanted |= {*AUDIT_FLAGS, *AUDIT_INPUTS}
    if not any(x.neighbours for x in job.sweep.kinds()):
        unwanted |= set(LINKING)
    if not any(map(job.states, STATED_BIASES)):
        unwanted |= set(BIASED_BOUND.values())
    if all(x["uses_everything"] for x in job.given.values()):
        unwanted |= set(OWN_BOUNDS.values())
    unwanted |= {own for name, own in OWN_BOUNDS.items() if name in unwanted}
    drawn = {x: Variable(units_of(path), path, (), "arc") for x, path in job.sweep.draws.items()}
    return {
        name: x
        for name, x in (drawn | VARIABLES).items()
        if {*x.lead, *x.item_dims} <= dims and name not in unwanted
    }


def trial_us(job: Job, settings: Campaign) -> float:
    """A rough cost of one trial, from the settings alone so that it is the same on any machine."""
    plan, each = settings.observations, settings.sightings / 3
    days = (plan.nights or plan.passes or 0) + np.ptp(
        [extremes(t)[0] for t in plan.tracks_at_s or [0]]
    ) / DAY
    motion = settings.dynamics
    drawn = re.search("uniform|normal|choice", repr([settings.orbit, settings.maneuvers]))
    varied = (
        settings.orbit.population or drawn or motion.acceleration_noise_m_s2 or motion.drag_noise
    )
    numerical = {"j2": 1, "full": 1, "precise": 10}.get(
        motion.model, bool(motion.acceleration_noise_m_s2)
    )
    total = each + bool(varied) * (
        500 * (plan.passes or 0) + numerical * (20 * each + days * DAY_US / 5)
    )
    for entry in job.solver_list.entries:
        if entry.solver.kind == "arc":
            total += entry.solver.cost_us
            continue
        slow = re.search("j2'|full|precise", repr(entry.options(settings).get("dynamics")))
        total += (
            entry.solver.cost_us
            * (each if entry.solver.batch else plan.tracks)
            * (10 if slow else 1)
        )
        total += 10 * days * DAY_US if slow and entry.solver.kind == "burn" else 0
    return total + (300 * each if settings.detection else 0)


def chunking(job: Job) -> tuple[tuple[int, ...], int]:
    """The cells of a chunk along each axis, and its trials."""
    kinds = job.sweep.kinds()
    rows = min(
        CHUNK_US / max(trial_us(job, x) for x in kinds),
        CHUNK_SIGHTINGS / max(x.sightings for x in kinds),
    )
    rows = 2 ** max(round(math.log2(rows)), 2)
    room = min(max(rows // job.settings.trials, 1), MOST_BLOCK_CELLS)
    block: list[int] = []
    for length in reversed(job.sweep.shape):
        block.insert(0, -(-length // -(-length // min(length, room))))
        room //= block[0]
    return tuple(block), max(rows // math.prod(block), 1)


def planned_store(job: Job, path: Path, old: Store | None = None) -> Store:
    """Nothing is written. An ``old`` store of the same campaign keeps its chunks and versions."""
    block, run = (old.block_shape, old.run) if old else chunking(job)
    coords, settings = coordinates(job), job.settings
    tracks = [x.observations.tracks for x in job.sweep.kinds()]
    attrs = {
        "format_version": old.attrs["format_version"] if old else FORMAT_VERSION,
        "name": settings.name,
        "seed": settings.seed,
        "versions": old.attrs["versions"] if old else json.dumps(versions(job)),
        "campaign": json.dumps(job.resolved),
        "plugins": json.dumps(job.digests),
        "plugin_modules": json.dumps({label: x.modules for label, x in job.imports.items()}),
        "given": json.dumps(job.given),
        "has_every_file": old.attrs.get("has_every_file", 0) if old else 1,
        "scheduled_share": float(np.mean(tracks) / max(tracks)),
        "asked_for_solvers": int(bool(job.data.get("solvers"))),
        "inputs": json.dumps(job.input_digests),
    }
    sweep = dict(zip((axis.name for axis in job.sweep.axes), block, strict=True))
    variables = stored_variables(job)
    if old:  # a run of an earlier release gains no variable, and keeps the types that it has
        variables = {
            name: variables[name]._replace(dtype=old.metadata[f"{name}/.zarray"]["dtype"])
            for name in old.names
            if name in variables
        }
        coords = {name: x for name, x in coords.items() if f"{name}/.zarray" in old.metadata}
    return Store(path, describe(coords, variables, sweep, settings.trials, run, attrs))
