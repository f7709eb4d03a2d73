"""A campaign that has been read and checked, with its solvers found."""

from __future__ import annotations

import contextlib
import hashlib
import inspect
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from simharness.arrays import BURN_TIME, DV, POSITION, VELOCITY
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.element_set import ElementSet
from simharness.astro.propagation.layout import DURATION, FRAME, IN_GCRF
from simharness.astro.propagation.start import Start
from simharness.astro.propagation.tle import tle_lines
from simharness.campaigns.spec.examples import file_or_example
from simharness.campaigns.spec.faults import at_key, checked, located
from simharness.campaigns.spec.given import given_to
from simharness.campaigns.spec.settings import DEFAULT_EPOCH, LONG_FORMS, Campaign, digest_of
from simharness.campaigns.spec.solver_list import (
    SolverList,
    check_burns,
    check_gaps,
    check_needs,
    solver_list_of,
)
from simharness.campaigns.spec.sweep import Sweep
from simharness.errors import InputError
from simharness.formats.orbits.reading import holds_ephemeris, read_orbit
from simharness.formats.text import name_of, read_small_text
from simharness.formats.yaml_file import parse_yaml
from simharness.sim.settings import ERROR_SOURCES
from simharness.solvers.registry import Solver, read_plugin, split_reference
from simharness.solvers.user_code import UserCode, user_code
from simharness.truth.fields import Fault
from simharness.truth.settings import burn_count

#: What is left of an error when every sensor is perfect.
MODEL_SOURCE = "model and method"


@dataclass
class Job:
    """``data`` and ``sources`` are plain values, and all that a distant worker needs."""

    data: dict[str, Any]
    sources: dict[str, str]  # the text of each plug-in file, by its path
    source: str = "campaign"
    lines: Mapping[tuple[str, ...], int] = field(default_factory=dict)
    #: Solvers that are already at hand, by the names that ``data`` gives them.
    loaded: Mapping[str, Solver] = field(default_factory=dict)

    @cached_property
    def sweep(self) -> Sweep:
        return Sweep(self.data)

    @property
    def settings(self) -> Campaign:
        """Those of the first cell."""
        return self.sweep.first

    @cached_property
    def solver_list(self) -> SolverList:
        return solver_list_of(self.settings, self.sources, self.loaded)

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The most tracks and burns in any cell. A burn counts where sightings can flank it."""
        kinds = self.sweep.kinds()
        flanked = self.solver_list.arc or any(x.observations.tracks > 1 for x in kinds)
        return {
            "track": max(x.observations.tracks for x in kinds),
            "burn": bool(flanked) * max(burn_count(x.maneuvers) for x in kinds),
        }

    @cached_property
    def dimensions(self) -> dict[str, list[Any]]:
        """The labels of each dimension of the results that is not swept, if it has any."""
        solvers, predict = self.solver_list, self.settings.predict
        labels: dict[str, list[Any]] = {
            "solver": [x.label for x in solvers.orbit],
            "burn_solver": [x.label for x in solvers.burn],
            "arc_solver": [x.label for x in solvers.arc],
            "predictor": [x.label for x in solvers.predictors if predict],
            "horizon_s": predict.after_s if predict else [],
            **{name: list(range(size)) for name, size in self.sizes.items()},
            "source": self.error_sources,
        }
        return {name: values for name, values in labels.items() if values}

    def states(self, key: str) -> bool:
        """Whether any cell has this setting of the observations."""
        swept = any(axis.path == f"observations.{key}" for axis in self.sweep.axes)
        return swept or any(getattr(x.observations, key) for x in self.sweep.kinds())

    @cached_property
    def error_sources(self) -> list[str]:
        """Those of the error budget; none unless there are two or more to rank."""
        kinds = self.sweep.kinds()
        names = [
            name
            for name, key in ERROR_SOURCES.items()
            if self.states(key)
            and (key != "noise_arcsec" or any(x.observations.measures("angles") for x in kinds))
        ]
        mismatch = any(
            x.dynamics.model != "two-body" or x.dynamics.acceleration_noise_m_s2 for x in kinds
        )
        return (
            [*names, MODEL_SOURCE]
            if self.settings.error_budget and self.solver_list.orbit and len(names) + mismatch > 1
            else []
        )

    @cached_property
    def resolved(self) -> dict[str, Any]:
        """The campaign with every default written out, except where a sweep would change them."""
        data = self.settings.model_dump(exclude_none=True) | {"sweep": self.data.get("sweep") or {}}
        if any(axis.path in ("orbit", "orbit.tle", "orbit.satellite") for axis in self.sweep.axes):
            data = {
                key: value
                for key, value in data.items()
                if key in self.data or key not in ("epoch", "dynamics")
            }
        return data

    def _plugins(self) -> Iterator[tuple[str, str, Path, str]]:
        """Each one's label, its text, its folder and its package."""
        for entry in (x for x in self.solver_list.entries if not x.solver.built_in):
            module = getattr(inspect.unwrap(entry.solver.function), "__globals__", {})
            listed = "" if entry.place is None else self.settings.solvers[entry.place].name
            if reference := split_reference(listed):
                module = {"__file__": reference[0]}
            file = Path(str(module.get("__file__")))
            text = self.sources.get(str(file), "")
            with suppress(InputError):
                text = text or read_plugin(file)
            yield entry.label, text, file.resolve().parent, module.get("__package__") or ""

    @cached_property
    def digests(self) -> dict[str, str]:
        """Of each plug-in's source, by its label."""
        return {
            label: hashlib.sha256(text.encode()).hexdigest()[:16]
            for label, text, _, _ in self._plugins()
        }

    @cached_property
    def imports(self) -> dict[str, UserCode]:
        """What each plug-in imports, by its label."""
        return {
            label: user_code(text, folder, package)
            for label, text, folder, package in self._plugins()
        }

    @cached_property
    def given(self) -> dict[str, dict[str, Any]]:
        return given_to(self.solver_list, self.sweep.kinds())

    @cached_property
    def input_digests(self) -> dict[str, str]:
        """Of each file that the trials read, by its path. A small orbit file is copied in."""
        paths = {path for x in self.sweep.kinds() for path in _files_in(x.model_dump())}
        return {path: digest_of(path) for path in sorted(paths) if os.path.isfile(path)}

    def check(self, *, solvers: bool = True) -> None:
        with located(self.source, self.lines):
            self.sweep.check()
            timed = not any("at_s" in axis.path for axis in self.sweep.axes)
            for settings in self.sweep.kinds() if solvers else ():
                try:
                    for entry in self.solver_list.entries:
                        check_needs(entry, settings)
                    if timed and (self.solver_list.burn or settings.detection):
                        check_gaps(settings)
                    if settings.detection:
                        check_burns(settings, "detection")
                        with at_key("detection.dynamics"):
                            Dynamics.of(settings.detection_dynamics, Epoch.parse(settings.epoch))
                except Fault as fault:
                    raise self.sweep.blamed(fault) from None


def _files_in(node: Any) -> Iterator[str]:
    items = (
        node.items()
        if isinstance(node, dict)
        else enumerate(node)
        if isinstance(node, list)
        else ()
    )
    for key, value in items:
        if key in ("space_weather", "ephemeris") and isinstance(value, str):
            yield value
        yield from _files_in(value)


def _swept_element_sets(path: Path, names: list[Any], near: Epoch | None) -> dict[str, list[str]]:
    found = {}
    for name in map(str, names):
        if not isinstance(elements := read_orbit(path, name, near).path, ElementSet):
            raise Fault("", "it holds one orbit, so orbit.satellite cannot be swept; give TLEs")
        found[name] = list(elements.lines or tle_lines(elements))
    return found


def _with_orbit_file(data: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The file's content written into the campaign, so that results do not depend on it."""
    orbit = data.get("orbit")
    if not isinstance(orbit, dict) or set(orbit) - {"satellite"} != {"file"}:
        return data
    if not isinstance(orbit["file"], str):
        return data
    satellite, near = None if orbit.get("satellite") is None else str(orbit["satellite"]), None
    with contextlib.suppress(ValueError, TypeError, AttributeError):  # a bad epoch is refused later
        near = Epoch.parse(data["epoch"]) if data.get("epoch") else None
    swept = data["sweep"].get("orbit.satellite") if isinstance(data.get("sweep"), dict) else None
    if swept := [str(x) for x in swept] if isinstance(swept, list) else None:
        data, satellite = {**data, "sweep": data["sweep"] | {"orbit.satellite": swept}}, swept[0]
    with at_key("orbit.file"):
        if holds_ephemeris(folder / orbit["file"]):
            return {**data, "orbit": {"ephemeris": orbit["file"], "satellite": satellite}}
        if swept:
            tles = _swept_element_sets(folder / orbit["file"], swept, near)
            return {**data, "orbit": {"tles": tles, "satellite": str(swept[0])}}
        start = read_orbit(folder / orbit["file"], satellite, near)
    if isinstance(start.path, ElementSet):
        return {**data, "orbit": {"tle": list(start.path.lines or tle_lines(start.path))}}
    own = start.epoch.iso() if start.epoch else None
    orbit = {
        "r_km": start.state[POSITION].tolist(),
        "v_km_s": start.state[VELOCITY].tolist(),
        "epoch": own,
    }
    data = {**data, "orbit": orbit, "epoch": data.get("epoch") or own or DEFAULT_EPOCH}
    if isinstance(motion := LONG_FORMS["dynamics"](data.get("dynamics") or {}), dict):
        data["dynamics"] = start.dynamics_under(motion)
    if start.planned and start.epoch and isinstance(listed := data.get("maneuvers") or [], list):
        given = {key: data[key] for key in ("orbit", "epoch", "dynamics") if data.get(key)}
        settings = checked(Campaign, given)
        epoch = Epoch.parse(settings.epoch)
        with at_key("orbit.file"):
            planned = _maneuvers(start, settings.dynamics.dynamics(epoch), start.epoch.since(epoch))
        data["maneuvers"] = listed + planned
    return data


def _maneuvers(start: Start, dynamics: Dynamics, t0: float) -> list[dict[str, Any]]:
    """The burns that an orbit file plans, as a campaign gives them."""
    burns, out = start.burns(dynamics, t0), []
    for k, burn in enumerate(burns):
        dv, steering = burn[DV], "rtn"
        if burn[FRAME] == IN_GCRF:
            (axes,) = dynamics.burn_axes(dynamics.orbits(start.state[None], burns), t0, k)
            dv, steering = axes @ dv, "inertial"
        timing = {"at_s": float(burn[BURN_TIME]), "duration_s": float(burn[DURATION])}
        out.append(timing | {"dv_rtn_m_s": (1000 * dv).tolist(), "steering": steering})
    return out


def _with_large_files(data: dict[str, Any], folder: Path) -> dict[str, Any]:
    """An ephemeris and a space weather file stay where they are, under their absolute paths."""
    orbit, motion = data.get("orbit"), data.get("dynamics")
    if isinstance(motion, dict) and isinstance(motion.get("space_weather"), str):
        path = os.path.abspath(folder / motion["space_weather"])
        data = {**data, "dynamics": {**motion, "space_weather": path}}
    if not isinstance(orbit, dict) or not isinstance(orbit.get("ephemeris"), str):
        return data
    path = os.path.abspath(folder / orbit["ephemeris"])
    with at_key("orbit.ephemeris"):
        orbit = {"sha256": digest_of(path), **orbit, "ephemeris": path}
        table = checked(Campaign, {"orbit": orbit}).tabulated_orbit
    implied = {"epoch": table.epoch.iso(table.span_s[0]), "dynamics": "precise"}
    return {**data, "orbit": orbit} | {key: data.get(key) or x for key, x in implied.items()}


def with_plugins(data: dict[str, Any], folder: Path) -> tuple[dict[str, Any], dict[str, str]]:
    """Plug-in paths made absolute, and the text of each."""
    if not isinstance(listed := LONG_FORMS["solvers"](data.get("solvers")), list):
        return data, {}
    entries, sources = [LONG_FORMS["solvers."](entry) for entry in listed], {}
    for k, entry in enumerate(entries):
        if isinstance(entry, dict) and (parts := split_reference(str(entry.get("name")))):
            path = os.path.abspath(folder / parts[0])
            with at_key(f"solvers.{k}"):
                sources[path] = read_plugin(Path(path))
            entries[k] = {**entry, "name": f"{path}:{parts[1]}"}
    return {**data, "solvers": entries}, sources


def _plain(campaign: Mapping[str, Any]) -> Any:
    def convert(value: Any) -> Any:
        return (
            value.tolist()
            if isinstance(value, np.ndarray | np.generic)
            else dict(value)
            if isinstance(value, Mapping)
            else str(value)
        )

    return json.loads(json.dumps(campaign, default=convert))


def load(
    campaign: str | Path | Mapping[str, Any], *, solvers: bool = True, trials: int | None = None
) -> Job:
    """From a file, or a mapping of the same keys. Without ``solvers``, no plug-in is run."""
    lines: Mapping[tuple[str, ...], int]
    if isinstance(campaign, Mapping):
        data, lines, source, folder, name = _plain(campaign), {}, "campaign", Path(), "campaign"
    else:
        campaign = file_or_example(campaign)
        source, folder, name = name_of(campaign), Path(campaign).parent, Path(campaign).stem
        data, lines = parse_yaml(read_small_text(campaign), source)
    with located(source, lines):
        if not isinstance(data, dict):
            raise Fault("", "this is not a campaign; give keys and values, starting with orbit")
        data = _with_orbit_file(
            {**data, "name": name if data.get("name") is None else data["name"]}, folder
        )
        data = _with_large_files(data, folder) | ({"trials": trials} if trials else {})
        data, sources = with_plugins(data, folder) if solvers else (data, {})
    job = Job(data, sources, source, lines)
    job.check(solvers=solvers)
    return job
