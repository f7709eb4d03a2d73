"""Simulate and verify orbit determination and maneuver reconstruction.

The names in ``__all__`` are the public Python interface. They load on first use, so that
importing the package does not import numba.
"""

from importlib import import_module
from typing import Any

from simharness.version import __version__

_HOMES = {
    "run": "api.run",
    "simulate": "api.simulate",
    "solve": "api.solve",
    "Solution": "api.solution",
    "TrackSolution": "api.solution",
    "reconstruct": "api.reconstruct",
    "fit": "api.reconstruct",
    "link": "api.link",
    "update": "api.update",
    "catalogue": "api.catalogue",
    "Objects": "api.objects",
    "Reconstruction": "api.reconstruction",
    "Burn": "api.reconstruction",
    "transfer": "api.transfer",
    "Transfer": "api.transfer",
    "propagate": "api.propagate",
    "Ephemeris": "api.propagate",
    "predict": "api.predict",
    "Prediction": "api.prediction",
    "Predictions": "api.prediction",
    "elements": "api.elements",
    "State": "api.state",
    "open_results": "api.results",
    "Results": "api.results",
    "diagnose": "api.diagnose",
    "Diagnosis": "api.diagnose",
    "worst": "api.diagnose",
    "Worst": "api.diagnose",
    "compare": "api.compare",
    "Comparison": "api.compare",
    "replay": "api.replay",
    "Replay": "api.replay",
    "requirements": "api.requirements",
    "read_observations": "formats.observations.reading",
    "Observations": "measurements.observations",
    "solver": "solvers.registry",
    "Estimate": "solvers.estimate",
    "BurnEstimate": "solvers.estimate",
    "ArcEstimate": "solvers.estimate",
    "Gap": "solvers.maneuver.gap",
    "checks": "verification.suite",
    "Status": "status",
    "InputError": "errors",
    "NoResultError": "errors",
    "SimharnessWarning": "errors",
}
__all__ = ["__version__", "toolkit", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "toolkit":
        return import_module("simharness.toolkit")
    if name not in _HOMES:
        raise AttributeError(f"module 'simharness' has no attribute {name!r}")
    return getattr(import_module(f"simharness.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
