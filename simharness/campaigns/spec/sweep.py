"""The axes of a sweep, and the settings of each cell."""

from __future__ import annotations

import itertools
import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from simharness.arrays import Array
from simharness.campaigns.spec.faults import checked, dotted_path
from simharness.campaigns.spec.settings import LONG_FORMS, Campaign, Range
from simharness.campaigns.variables import AUDIT_INPUTS, DRAWN, INPUTS, SOLVER_DIM, VARIABLES
from simharness.errors import quoted
from simharness.sim.sighting import placed
from simharness.truth.draws import Trials
from simharness.truth.fields import Fault, draws_in, is_number

MOST_CELLS, MOST_STEPS, MOST_AXES = 250_000, 20_000, 12
#: Cells that differ in more than a number are set up one by one.
MOST_KINDS = 5_000
#: Numbers under these keys can differ between the rows of one batch.
_BATCHED = ("orbit", "dynamics", "maneuvers", "neighbours", "site", "sites", "observations")
_NOT_BATCHED = ("search_days", "f107", ".ap")
_FIXED = ("name", "trials", "sweep", "expect", "plan", "error_budget", "audit")
_TAKEN = {
    *SOLVER_DIM.values(),
    "horizon_s",
    "track",
    "burn",
    "trial",
    "statistic",
    "source",
    "axis",
    "outcome",
    "group",
    "burn_group",
    # A swept setting keeps a name that an input has too.
    *(VARIABLES.keys() - INPUTS.keys() - AUDIT_INPUTS.keys()),
}
_DEFAULTS = {"site": "psudo", "observations.tracks_at_s": [0.0], "solvers": ["gauss"]}


@dataclass(frozen=True)
class Axis:
    path: str
    values: tuple[Any, ...]
    name: str = ""
    batched: bool = False

    @property
    def coordinate(self) -> Array:
        if all(map(is_number, self.values)) or all(isinstance(x, bool) for x in self.values):
            return np.array(self.values)
        labels = [x.get("label") if isinstance(x, dict) else None for x in self.values]
        if re.fullmatch(r"site|sites(\.\d+)?", self.path):
            labels = list(map(_site_names, self.values))
        if all(labels) and len(set(map(str, labels))) == len(labels):
            return np.array(list(map(str, labels)))
        return np.array([x if isinstance(x, str) else json.dumps(x) for x in self.values])


def drawn_settings(settings: Campaign) -> dict[str, Any]:
    """Each draw, by its path."""
    return dict(draws_in(settings.model_dump(include=set(_BATCHED))))


def _site_names(given: Any) -> str:
    """A site with no name goes by its latitude and longitude."""
    if isinstance(given, list):
        return " + ".join(map(_site_names, given))
    if not isinstance(given, dict):
        return str(given)
    return str(given.get("name") or f"({given.get('lat_deg')}, {given.get('lon_deg')})")


def with_value(node: Any, parts: list[str], value: Any, above: str = "") -> Any:
    """A copy with one path set, through any short forms and defaults on the way."""
    if not parts:
        return value
    node = _DEFAULTS.get(above, {}) if node is None else node
    try:
        node = LONG_FORMS.get(re.sub(r"\d+", "", above), lambda same: same)(node)
    except ValueError as error:
        raise Fault(above, str(error)) from None
    here = f"{above}.{parts[0]}".lstrip(".")
    if isinstance(node, dict):
        return {**node, parts[0]: with_value(node.get(parts[0]), parts[1:], value, here)}
    if (
        isinstance(node, list)
        and re.fullmatch("[0-9]{1,6}", parts[0])
        and (k := int(parts[0])) < len(node)
    ):
        return [*node[:k], with_value(node[k], parts[1:], value, here), *node[k + 1 :]]
    fix = (
        f"number its items from 0 to {len(node) - 1}"
        if isinstance(node, list)
        else "end the path there"
    )
    raise Fault(".".join([here, *parts[1:]]), f"{above} has no part {quoted(parts[0])}; {fix}")


def _values(given: Any) -> tuple[Any, ...]:
    if isinstance(given, dict):
        span = checked(Range, given)
        if span.steps > MOST_STEPS:
            raise Fault("steps", f"{span.steps:,} is over the limit of {MOST_STEPS:,}; use fewer")
        if span.scale == "log" and not (
            min(span.start, span.to) > 0 or max(span.start, span.to) < 0
        ):
            raise Fault("scale", "a log scale cannot reach 0; list the values, or start above 0")
        spaced = np.geomspace if span.scale == "log" else np.linspace
        given = [float(f"{x:.12g}") for x in spaced(span.start, span.to, span.steps)]
    if not isinstance(given, list) or not 0 < len(given) <= MOST_STEPS:
        raise Fault("", f"give a list of 1 to {MOST_STEPS:,} values, or {{from, to, steps}}")
    if len({float(x) if is_number(x) and abs(x) < 1e15 else repr(x) for x in given}) < len(given):
        raise Fault("", "a value is repeated; list each once")
    return tuple(given)


def _names(paths: Sequence[str]) -> list[str]:
    """The last part of each path, with more of it where that is a number or collides."""
    split, lengths = [path.split(".") for path in paths], [1] * len(paths)
    while True:
        names = ["_".join(parts[-n:]) for parts, n in zip(split, lengths, strict=True)]
        bad = [name[:1].isdigit() or name in _TAKEN or names.count(name) > 1 for name in names]
        longer = [
            min(n + more, len(parts)) for n, more, parts in zip(lengths, bad, split, strict=True)
        ]
        if longer == lengths:
            return [re.sub(r"[^A-Za-z0-9_]", "_", name) for name in names]
        lengths = longer


def _check_path(path: str, values: Any) -> None:
    if isinstance(values, dict) and values and path in Campaign.model_fields:
        key, inner = next(iter(values.items()))
        if not values.keys() & {"from", "to", "steps"}:
            raise Fault(
                "", f"write each path whole under sweep, like {path}.{key}: {quoted(inner)[1:-1]}"
            )
    first, dot, rest = path.partition(".")
    if first not in Campaign.model_fields and (home := dotted_path(first)):
        whole = f"{home}{dot}{rest}: {quoted(values)[1:-1]}"
        raise Fault("", f"a key under sweep is the setting's whole path; write {whole}")


def _axes(given: Any) -> list[Axis]:
    if not isinstance(given, dict) or len(given) > MOST_AXES:
        raise Fault(
            "sweep", f"give up to {MOST_AXES} dotted paths, like observations.spacing_s: [30, 60]"
        )
    axes: list[Axis] = []
    for (path, values), name in zip(given.items(), _names(list(map(str, given))), strict=True):
        try:
            if (
                not name
                or path.split(".")[0] in _FIXED
                or re.fullmatch(r"predict(\.after_s.*)?", path)
                or re.fullmatch(r"solvers(\.\d+(\.(name|label|orbits|timeout_s))?)?", path)
            ):
                raise Fault(
                    "", "this cannot be swept; list solvers side by side, and sweep settings"
                )
            if any(
                f"{path}.".startswith(f"{x.path}.") or x.path.startswith(f"{path}.") for x in axes
            ):
                raise Fault("", "it overlaps another swept path; keep one")
            _check_path(path, values)
            axes.append(Axis(path, _values(values), name))
        except Fault as fault:
            raise Fault(f"sweep.{path}.{fault.key}".rstrip("."), str(fault)) from None
        if (cells := math.prod(len(axis.values) for axis in axes)) > MOST_CELLS:
            raise Fault(
                "sweep",
                f"{cells:,} cells or more are over the limit of {MOST_CELLS:,}; use fewer steps",
            )
    return axes


class Sweep:
    """A campaign's cells, each named by its index on every axis."""

    def __init__(self, data: dict[str, Any]) -> None:
        self.data = data
        self.axes = _axes(data.get("sweep") or {})
        self.shape = tuple(len(axis.values) for axis in self.axes)
        self.first = self.settings((0,) * len(self.axes))
        self.axes = [replace(axis, batched=self._is_batched(axis)) for axis in self.axes]
        self._kinds: dict[tuple[int, ...], Campaign] = {}

    def _is_batched(self, axis: Axis) -> bool:
        if axis.path.split(".")[0] not in _BATCHED or not all(map(is_number, axis.values)):
            return False
        held = Trials(self.first, np.zeros(0)).setting(axis.path)
        return isinstance(held, float) and not axis.path.endswith(_NOT_BATCHED)

    @cached_property
    def draws(self) -> dict[str, str]:
        """The path of each setting that any cell draws, by the name of its stored input."""
        swept = {axis.path for axis in self.axes if axis.batched}
        drawn = (path for x in self.kinds() for path in drawn_settings(x) if path not in swept)
        paths = list(dict.fromkeys(drawn))
        return {DRAWN + name: path for name, path in zip(_names(paths), paths, strict=True)}

    def data_of(self, cell: Sequence[int]) -> dict[str, Any]:
        """The campaign of one cell, as it would be written."""
        data = {**self.data, "sweep": {}}
        for axis, k in zip(self.axes, cell, strict=True):
            data = with_value(data, axis.path.split("."), axis.values[k])
        return data

    def settings(self, cell: Sequence[int]) -> Campaign:
        try:
            return checked(Campaign, self.data_of(cell))
        except Fault as fault:
            raise self.blamed(fault) from None

    def blamed(self, fault: Fault) -> Fault:
        """The same fault, placed on the axis that set the value, if one did."""
        for axis in self.axes:
            inside = f"{fault.key}.".startswith(f"{axis.path}.")
            above = axis.path.startswith(f"{fault.key}.")
            misnamed = str(fault).startswith(("unknown key", "it is"))
            only_swept = "." not in fault.key and fault.key not in self.data
            if inside or above and (misnamed or only_swept):
                return Fault(f"sweep.{axis.path}", str(fault))
        return fault

    def kind(self, cell: Sequence[int]) -> Campaign:
        """The settings of a cell, but for the numbers that are batched."""
        key = tuple(0 if axis.batched else int(k) for axis, k in zip(self.axes, cell, strict=True))
        if key not in self._kinds:
            self._kinds[key] = self.settings(key)
        return self._kinds[key]

    def kinds(self) -> list[Campaign]:
        ranges = [range(1 if axis.batched else len(axis.values)) for axis in self.axes]
        if (count := math.prod(map(len, ranges))) > MOST_KINDS:
            raise Fault(
                "sweep",
                f"{count:,} cells differ in more than a number, over the limit of "
                f"{MOST_KINDS:,}; use fewer",
            )
        return [self.kind(cell) for cell in itertools.product(*ranges)]

    def check(self) -> None:
        """Bounds hold between their ends, so the corners stand for all the batched values."""
        self.kinds()
        ends = [
            {0, int(np.argmin(axis.values)), int(np.argmax(axis.values))}
            if axis.batched
            else range(len(axis.values))
            for axis in self.axes
        ]
        for cell in itertools.islice(itertools.product(*ends), MOST_KINDS):
            self.settings(cell)
        for j, axis in enumerate(self.axes):  # but e = 1 lies between sound values
            for k in (
                range(len(axis.values))
                if axis.path.startswith("orbit.") and len(axis.values) < 2000
                else ()
            ):
                self.settings([k * (i == j) for i in range(len(self.axes))])

    def batches(self, cells: Array, index: Array) -> Iterator[tuple[Array, Trials]]:
        """The given cells (count, axes) in sets that can be computed together, and their rows."""
        other = [j for j, axis in enumerate(self.axes) if not axis.batched]
        kinds = (
            np.unique(cells[:, other], axis=0, return_inverse=True)[1].ravel()
            if other
            else np.zeros(len(cells))
        )
        for kind in np.unique(kinds):
            rows, swept = np.flatnonzero(kinds == kind), {}
            for j, axis in enumerate(self.axes):
                if axis.batched:
                    values = np.array([axis.values[k] for k in cells[rows, j]], dtype=float)
                    swept[axis.path] = values[:1] if (values == values[0]).all() else values
            yield rows, placed(Trials(self.kind(cells[rows[0]]), index, len(rows), swept))
