"""What is stored for each trial."""

from typing import NamedTuple


class Variable(NamedTuple):
    units: str
    long_name: str
    #: The dimensions before the sweep's, and the one between those and the trial.
    lead: tuple[str, ...]
    item: str
    signed: bool = False


def _orbit(units: str, long_name: str, signed: bool = True) -> Variable:
    return Variable(units, long_name, ("solver",), "track", signed)


def _burn(units: str, long_name: str, signed: bool = True) -> Variable:
    return Variable(units, long_name, ("burn_solver",), "burn", signed)


_PARTS = {"r": "radial", "t": "transverse", "n": "normal"}
#: An error is the estimate less the truth.
ORBIT_ERRORS = {
    "position_error_km": _orbit("km", "position error", False),
    "velocity_error_m_s": _orbit("m/s", "velocity error", False),
    **{
        f"position_error_{x}_km": _orbit("km", f"{part} position error")
        for x, part in _PARTS.items()
    },
    **{
        f"velocity_error_{x}_m_s": _orbit("m/s", f"{part} velocity error")
        for x, part in _PARTS.items()
    },
    "a_error_km": _orbit("km", "semi-major axis error"),
    "e_error": _orbit("1", "eccentricity error"),
    "i_error_deg": _orbit("deg", "inclination error"),
    "raan_error_deg": _orbit("deg", "node error"),
    "argp_error_deg": _orbit("deg", "argument of periapsis error"),
    "nu_error_deg": _orbit("deg", "true anomaly error"),
}
BURN_ERRORS = {
    "dv_error_m_s": _burn("m/s", "Δv error", False),
    **{f"dv_error_{x}_m_s": _burn("m/s", f"{part} Δv error") for x, part in _PARTS.items()},
    "dv_size_error_m_s": _burn("m/s", "error of the size of Δv"),
    "burn_time_error_s": _burn("s", "burn time error"),
    "miss_km": _burn("km", "miss distance at the burn", False),
}
ERRORS = ORBIT_ERRORS | BURN_ERRORS
#: For each error that has a Cramér-Rao bound: the stem of its names, and the bound's own.
BOUNDED = {
    "position_error_km": ("position", "position_bound_km"),
    "velocity_error_m_s": ("velocity", "velocity_bound_m_s"),
    "dv_error_m_s": ("dv", "dv_bound_m_s"),
    "burn_time_error_s": ("burn_time", "burn_time_bound_s"),
}
VARIABLES = ERRORS | {
    "rival_error_km": _orbit(
        "km", "position error of the nearest candidate that was not chosen", False
    ),
    "nees": _orbit("1", "normalised estimation error squared, of the state", False),
    "burn_nees": _burn("1", "normalised estimation error squared, of Δv and time", False),
    **{
        bound: Variable(
            ERRORS[name].units,
            f"Cramér-Rao bound on the RMS {ERRORS[name].long_name}",
            (),
            ERRORS[name].item,
        )
        for name, (_, bound) in BOUNDED.items()
    },
    "nonlinear": Variable("1", "1 where the orbit's bound is too large to be linear", (), "track"),
    "burn_nonlinear": Variable(
        "1", "1 where the burn's bound is too large to be linear", (), "burn"
    ),
    "detected": Variable("1", "1 where the burn was detected", (), "burn"),
    "false_alarm": Variable(
        "1", "1 where a burn was detected in the same trial without it", (), "burn"
    ),
    "position_budget_km": Variable(
        "km", "position error from one source alone", ("source", "solver"), "track"
    ),
    "dv_budget_m_s": Variable(
        "m/s", "Δv error from one source alone", ("source", "burn_solver"), "burn"
    ),
    "burn_status": _burn("1", "what became of the burn's estimate", False),
    "status": _orbit("1", "what became of the trial", False),  # last: it marks a chunk as done
}
STATUS_OF = {"track": "status", "burn": "burn_status"}
#: The prefix of a summary's rates, for orbits and for burns.
PREFIX = {"track": "", "burn": "burn_"}
STATISTICS = ("median", "p95", "rms")
#: What a requirement or a figure can name, besides the errors.
RATES = (
    "success_rate", "visible_rate", "unchosen_rate", "coverage", "nees", "position_efficiency",
    "velocity_efficiency", "burn_success_rate", "burn_coverage", "burn_nees", "dv_efficiency",
    "burn_time_efficiency", "detection_rate", "false_alarm_rate",
)  # fmt: skip
