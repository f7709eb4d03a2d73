"""The ``solver`` decorator, and finding a solver by name, file or entry point."""

from __future__ import annotations

import hashlib
import inspect
import linecache
import math
import os
import sys
import threading
import types
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module, metadata
from importlib.util import decode_source
from pathlib import Path
from typing import Any

from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import Dynamics
from simharness.errors import InputError, quoted, suggestion
from simharness.measurements.observations import MEASUREMENTS, Observations
from simharness.solvers.user_code import user_code

ENTRY_POINTS = "simharness.solvers"
_IOD = (
    "gauss-series", "gauss", "gibbs", "herrick-gibbs", "laplace", "double-r", "gooding", "lambert",
    "site-track", "trilateration", "batch", "ranging", "auto",
)  # fmt: skip
_MANEUVER = ("intersection", "closest-approach", "joint")
#: The folder of each built-in solver, where a module of its name holds a function of its name.
BUILT_IN = dict.fromkeys(_IOD, "iod") | dict.fromkeys(_MANEUVER, "maneuver")
BUILT_IN |= dict.fromkeys(("fit", "reconstruct", "link"), "arc")
#: Each kind of solver, and the rough cost in microseconds of one trial that is not in a batch.
KINDS = {"orbit": 300.0, "burn": 300.0, "arc": 100_000.0}
#: Where a solver of positions can get its ranges.
RANGE_SOURCES = ("measured", "series", "refined")
_loaded: dict[str, types.ModuleType] = {}
#: The digest that each of the users' own modules had when a plug-in last imported it.
_imported: dict[str, str] = {}
_loading = threading.RLock()


@dataclass(frozen=True)
class Solver:
    """A function and what it declares. See ``solver``."""

    function: Callable[..., Any]
    name: str
    kind: str
    batch: bool
    needs: tuple[str, ...]
    sightings: int
    sites: int | None
    order: int | None
    covariance: bool
    cost_us: float
    domain: Mapping[str, tuple[float, float]] = field(default_factory=dict, hash=False)
    timeout_s: float | None = None  #: a campaign's limit on one trial

    def __call__(self, *args: Any, **options: Any) -> Any:
        """A solver of one trial also takes what ``simulate`` and ``read_observations`` return."""
        given = args[0] if args and not self.batch else None
        if isinstance(given, Observations) and given.t_s.ndim == 2:
            if given.trials != 1:
                raise InputError(
                    f"{self.name} takes one trial, and these observations hold {given.trials}; "
                    "pass obs.select(k)"
                )
            args = ((given.as_made() if self.kind == "arc" else given).select(0), *args[1:])
        return self.function(*args, **options)

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self.function) or "").partition("\n")[0]

    @property
    def options(self) -> dict[str, inspect.Parameter]:
        return dict(list(inspect.signature(self.function).parameters.items())[1:])

    @property
    def borrows_ranges(self) -> bool:
        """Whether it needs positions, and leaves it to the harness to find them from angles."""
        needs_positions = self.kind == "orbit" and set(self.needs) == {"angles", "range"}
        return needs_positions and "ranges" not in self.options

    @property
    def takes_ranges(self) -> bool:
        """Whether the option ``ranges`` says where its positions come from."""
        return self.borrows_ranges or (self.built_in and "ranges" in self.options)

    def needs_with(self, options: Mapping[str, Any]) -> tuple[str, ...]:
        source = options.get("ranges") if self.takes_ranges else None
        if source is None:
            return self.needs
        if source not in RANGE_SOURCES:
            fix = suggestion(source, RANGE_SOURCES)
            raise InputError(f"ranges cannot be {quoted(source)}; {fix}")
        return ("angles", "range") if source == "measured" else ("angles",)

    def check_options(self, given: Iterable[str]) -> None:
        named = {name: x for name, x in self.options.items() if x.kind != x.VAR_KEYWORD}
        unknown = set(given) - set(named) - ({"ranges"} if self.borrows_ranges else set())
        for name in sorted(unknown) if named == self.options else ():
            fix = suggestion(name, named) if named else "it takes none"
            raise InputError(f"{self.name} has no option {quoted(name)}; {fix}")
        for name, option in named.items():
            if (
                option.default is option.empty
                and option.kind != option.VAR_POSITIONAL
                and name not in given
            ):
                raise InputError(f"{self.name} needs its option {quoted(name)}; give it a value")

    def dynamics(self, options: Mapping[str, Any], epoch: Epoch | None) -> Dynamics:
        """Those under which its orbits move: what its options name, or else two-body."""
        usual = self.options["dynamics"].default if "dynamics" in self.options else None
        model = Dynamics.of(options.get("dynamics", usual) or "two-body", epoch)
        return replace(model, mu=options.get("mu", model.mu))

    @property
    def built_in(self) -> bool:
        return self.function.__module__.startswith("simharness.solvers.")


def _ranges(domain: Any) -> dict[str, tuple[float, float]]:
    """An end that is None is open."""
    try:
        ranges = {
            str(name): (
                -math.inf if low is None else float(low),
                math.inf if high is None else float(high),
            )
            for name, (low, high) in domain.items()
        }
        if all(low <= high for low, high in ranges.values()):
            return ranges
    except (AttributeError, TypeError, ValueError):
        pass
    raise InputError(
        f'the domain is {quoted(domain)}; give each input its two ends, like {{"true_e": (0, 0.9)}}'
    )


def solver(
    function: Callable[..., Any] | None = None,
    *,
    name: str | None = None,
    kind: str = "orbit",
    batch: bool = False,
    needs: Iterable[str] = ("angles",),
    sightings: int = 3,
    sites: int | None = None,
    order: int | None = None,
    covariance: bool = False,
    cost_us: float | None = None,
    domain: Mapping[str, Any] | None = None,
) -> Any:
    """Make a function a solver. Its keyword arguments become its options in a campaign.

    kind: "orbit" takes ``Observations`` of one track; "burn" takes a ``Gap``; "arc" takes
        ``Observations`` of all the tracks of one trial.
    batch: it takes all trials at once, on the first axis, in place of one.
    needs: any of "angles", "range", "range_rate" and "angle_rates".
    sightings: the fewest distinct times that it needs in a track.
    sites: 1 if it works from one site only, or else the fewest that it needs.
    order: for a series method, the power of the spacing in its error; None if exact.
    covariance: it returns one.
    cost_us: its rough time for one trial, which sizes the chunks of a run.
    domain: the least and the greatest value of each input for which it is meant, like
        {"true_e": (0, 0.9)}. Outside them, ``verify`` does not check it.
    """
    ranges = _ranges(domain or {})
    needs = (needs,) if isinstance(needs, str) else tuple(needs)
    for need in set(needs) - set(MEASUREMENTS):
        raise InputError(f"a solver cannot need {quoted(need)}; {suggestion(need, MEASUREMENTS)}")
    if kind not in KINDS:
        raise InputError(f'a solver\'s kind is "orbit", "burn" or "arc", not {quoted(kind)}')
    if kind == "arc" and batch:
        raise InputError("an arc solver takes one trial at a time; remove batch=True")

    def declare(function: Callable[..., Any]) -> Solver:
        label = name or function.__name__
        cost = cost_us or (10.0 if batch else KINDS[kind])
        return Solver(
            function, label, kind, batch, needs, sightings, sites, order, covariance, cost, ranges
        )

    return declare if function is None else declare(function)


def solver_names() -> list[str]:
    """Built-in solvers, then installed ones. Listing them runs no plug-in."""
    installed = {entry.name for entry in metadata.entry_points(group=ENTRY_POINTS)}
    return [*BUILT_IN, *sorted(installed - set(BUILT_IN))]


def split_reference(reference: str) -> tuple[str, str] | None:
    """The file and the function of ``my_file.py:mine``, or None for a plain name."""
    file, _, function = reference.rpartition(":")
    return (file, function) if file.endswith(".py") else None


def read_plugin(path: Path) -> str:
    try:
        return decode_source(path.read_bytes())
    except (OSError, SyntaxError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"cannot read the solver file {path} ({cause}); check its path") from None


def find_solver(reference: str | Solver, source: str | None = None) -> Solver:
    """The solver of a name or of ``file.py:function``. ``source`` stands in for the file's text."""
    if isinstance(reference, Solver):
        return reference
    if not isinstance(reference, str):
        raise InputError(
            f"a solver cannot be of type {type(reference).__name__}; give its name, or a function "
            "under @simharness.solver"
        )
    if reference in BUILT_IN:
        stem = reference.replace("-", "_")
        return getattr(import_module(f"simharness.solvers.{BUILT_IN[reference]}.{stem}"), stem)
    if parts := split_reference(reference):
        path = Path(parts[0])
        module = _run_file(path, read_plugin(path) if source is None else source)
        if not hasattr(module, parts[1]):
            names = [name for name, value in vars(module).items() if isinstance(value, Solver)]
            fix = suggestion(parts[1], names) if names else "define it, under @simharness.solver"
            raise InputError(f"{path} has no solver {quoted(parts[1])}; {fix}")
        return _decorated(getattr(module, parts[1]), reference)
    for entry in metadata.entry_points(group=ENTRY_POINTS, name=reference):
        try:
            return _decorated(entry.load(), reference)
        except Exception as error:
            raise InputError(f"the installed solver {reference} fails to load: {error!r}") from None
    fix = "add :function" if reference.endswith(".py") else suggestion(reference, solver_names())
    raise InputError(f"unknown solver {quoted(reference)}; {fix}")


def _decorated(value: Any, reference: str) -> Solver:
    if not isinstance(value, Solver):
        raise InputError(f"{reference} is not a solver; put @simharness.solver above it")
    return value


def _run_file(path: Path, source: str) -> types.ModuleType:
    with _loading:
        own = user_code(source, path.resolve().parent).modules
        digest = hashlib.sha256(f"{path}\n{source}\n{own}".encode()).hexdigest()
        if (name := f"_simharness_plugin_{digest[:16]}") in _loaded:
            return _loaded[name]
        if any(_imported.get(helper, now) != now for helper, now in own.items()):
            for helper in own:  # Python would keep them as they were before the edit
                sys.modules.pop(helper, None)
        _imported.update(own)
        # A cached compilation is dated to the second, and can outlive a quick edit.
        wrote_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = file = str(path)
        linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
        sys.path.append(folder := str(path.resolve().parent))  # for the modules beside it
        here = os.getcwd()
        try:
            exec(compile(source, file, "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            line, frames = getattr(error, "lineno", 1), error.__traceback__
            while frames:
                line = frames.tb_lineno if frames.tb_frame.f_code.co_filename == file else line
                frames = frames.tb_next
            cause = f"{type(error).__name__}: {getattr(error, 'msg', error)}"
            raise InputError(f"{path}:{line}: {cause}; fix the solver file") from None
        finally:
            os.chdir(here)
            sys.path.remove(folder)
            sys.dont_write_bytecode = wrote_bytecode
        _loaded[name] = module
        return module
