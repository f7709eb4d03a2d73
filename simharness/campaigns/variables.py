"""What is stored for each trial."""

from typing import NamedTuple


class Family(NamedTuple):
    """One kind of thing that is scored."""

    solver_dim: str
    #: The dimension between the sweep's and the trial's. A whole arc has none.
    item_dim: str | None
    status: str
    #: Of the names of its rates, its NEES and its coverage.
    prefix: str


FAMILIES = {
    "track": Family("solver", "track", "status", ""),
    "burn": Family("burn_solver", "burn", "burn_status", "burn_"),
    "arc": Family("arc_solver", None, "arc_status", "arc_orbit_"),
    "arc_burn": Family("arc_solver", "burn", "arc_burn_status", "arc_"),
    "prediction": Family("predictor", "horizon_s", "prediction_status", "prediction_"),
}
SOLVER_DIM = {name: family.solver_dim for name, family in FAMILIES.items()}
ITEM_DIM = {name: family.item_dim for name, family in FAMILIES.items()}
STATUS_OF = {name: family.status for name, family in FAMILIES.items()}
PREFIX = {name: family.prefix for name, family in FAMILIES.items()}


class Variable(NamedTuple):
    units: str
    long_name: str
    #: The dimensions before the sweep's.
    lead: tuple[str, ...]
    #: Its key in ``FAMILIES``.
    item: str
    signed: bool = False
    dtype: str = "<f4"

    @property
    def item_dims(self) -> list[str]:
        return [dim] if (dim := ITEM_DIM[self.item]) else []


def _scored(item: str, units: str, long_name: str, signed: bool = False) -> Variable:
    return Variable(units, long_name, (SOLVER_DIM[item],), item, signed)


def _ranked(long_name: str) -> Variable:
    """Only the order of scores matters, and single precision would make close ones tie."""
    return _scored("arc", "1", long_name)._replace(dtype="<f8")


def _orbit(units: str, long_name: str, signed: bool = True) -> Variable:
    return _scored("track", units, long_name, signed)


def _burn(units: str, long_name: str, signed: bool = True) -> Variable:
    return _scored("burn", units, long_name, signed)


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
    "dv_error_share": _burn("1", "Δv error as a share of the burn", False),
    "dv_size_error_m_s": _burn("m/s", "error of the size of Δv"),
    "burn_time_error_s": _burn("s", "burn time error"),
    "miss_km": _burn("km", "miss distance at the burn", False),
}
ARC_ERRORS = {
    "arc_position_error_km": _scored("arc", "km", "position error at the last sighting"),
    "arc_velocity_error_m_s": _scored("arc", "m/s", "velocity error at the last sighting"),
    "total_dv_error_m_s": _scored(
        "arc", "m/s", "error of the total Δv, along track and of the plane"
    ),
    "arc_dv_error_m_s": _scored("arc_burn", "m/s", "blind Δv error"),
    "arc_dv_error_share": _scored("arc_burn", "1", "blind Δv error as a share of the burn"),
    "arc_burn_time_error_s": _scored("arc_burn", "s", "blind burn time error", True),
    "prediction_error_km": _scored("prediction", "km", "prediction error"),
    "prediction_error_arcsec": _scored("prediction", "arcsec", "pointing error"),
}
ERRORS = ORBIT_ERRORS | BURN_ERRORS | ARC_ERRORS
#: For each error that has a Cramér-Rao bound: the stem of its names, and the bound's own.
BOUNDED = {
    "position_error_km": ("position", "position_bound_km"),
    "velocity_error_m_s": ("velocity", "velocity_bound_m_s"),
    "dv_error_m_s": ("dv", "dv_bound_m_s"),
    "burn_time_error_s": ("burn_time", "burn_time_bound_s"),
}
#: For the same errors, the bound that knows the stated biases.
BIASED_BOUND = {
    name: bound.replace("_bound", "_biased_bound") for name, (_, bound) in BOUNDED.items()
}
LINKING = ("link_precision", "link_recall")
#: Counts in each trial, from which the report tells how reliable an arc solver's claims are.
CLAIMS = {
    "ok_burns": "number of burns that are ok",
    "real_ok_burns": "number of ok burns that match a true one",
    "doubtful_burns": "number of burns with a probability from 0.5 to 0.9",
    "real_doubtful_burns": "number of those that match a true one",
    "expected_doubtful_burns": "sum of their probabilities",
    "large_burns": "number of true burns of 3 times the stated detectable size or more",
    "found_large_burns": "number of those that were found",
}
RADII = {
    "has_radius": "1 where the prediction states a 95 % radius on the sky",
    "in_radius": "1 where the satellite is within that radius",
}
#: Each detector's scores with the burns and without them, by the prefix of its curve's names.
SCORES = {"": ("arc_score", "quiet_arc_score"), "chi2_": ("chi2_score", "quiet_chi2_score")}
DETECTABLE = "detectable_dv_m_s"


def _bound(error: str, words: str) -> Variable:
    units, long_name, _, item, *_ = ERRORS[error]
    return Variable(units, words.format(long_name), (), item)


BOUNDS = {
    **{x: _bound(name, "Cramér-Rao bound on the RMS {}") for name, (_, x) in BOUNDED.items()},
    **{
        x: _bound(name, "bound on the RMS {}, with the stated biases")
        for name, x in BIASED_BOUND.items()
    },
    "nonlinear": Variable("1", "1 where the orbit's bound is too large to be linear", (), "track"),
    "burn_nonlinear": Variable(
        "1", "1 where the burn's bound is too large to be linear", (), "burn"
    ),
}
#: Where solvers use different kinds of measurement, each also has the bounds of its own.
OWN_BOUNDS = {name: f"own_{name}" for name in BOUNDS}


def _inputs(item: str, **described: tuple[str, str]) -> dict[str, Variable]:
    return {name: Variable(units, words, (), item) for name, (units, words) in described.items()}


#: What made each trial. The elements and the geometry are those of a track's middle sighting.
TRACK_INPUTS = _inputs(
    "track",
    true_a_km=("km", "semi-major axis"),
    true_e=("1", "eccentricity"),
    true_i_deg=("deg", "inclination"),
    true_raan_deg=("deg", "right ascension of the node"),
    true_argp_deg=("deg", "argument of periapsis"),
    true_nu_deg=("deg", "true anomaly"),
    elevation_deg=("deg", "elevation"),
    range_km=("km", "range"),
    arc_deg=("deg", "arc along the orbit"),
    # The sine of the middle sight line's angle from the plane of the outer two.
    coplanarity=("1", "coplanarity"),
)
BURN_INPUTS = _inputs(
    "burn",
    true_dv_m_s=("m/s", "burn size"),
    **{f"true_dv_{x}_m_s": ("m/s", f"{part} part of the burn") for x, part in _PARTS.items()},
    burn_angle_deg=("deg", "angle of the burn from the line of the velocity"),
    burn_place=("1", "share of the gap before the burn"),
    gap_s=("s", "length of the burn's gap"),
)
INPUTS = TRACK_INPUTS | BURN_INPUTS
#: A run with ``audit`` also stores these.
AUDIT_INPUTS = _inputs(
    "track",
    true_perigee_km=("km", "radius of periapsis"),
    azimuth_deg=("deg", "azimuth"),
    ra_deg=("deg", "right ascension"),
    dec_deg=("deg", "declination"),
    site_lat_deg=("deg", "site latitude"),
    middle_s=("s", "time from the epoch"),
    span_s=("s", "length of the track"),
    interval_ratio=("1", "ratio of the track's second half to its first"),
    sightings=("1", "number of sightings"),
)
#: The flags of an audit for each family, of wrong answers and of right ones.
AUDITS = {
    "track": ("wrong", "right"),
    "burn": ("burn_wrong", "burn_right"),
    "arc": ("arc_wrong", "arc_right"),
}
AUDIT_FLAGS = {
    name: _scored(item, "1", f"1 where the answer is {name.rpartition('_')[2]}, within the domain")
    for item, names in AUDITS.items()
    for name in names
}
#: The summary has the median of these inputs in each cell.
SUMMARISED_INPUTS = ("true_dv_m_s", "burn_angle_deg")
#: Starts the name of a setting that is drawn for each trial.
DRAWN = "drawn_"
VARIABLES = ERRORS | {
    **INPUTS,
    **AUDIT_INPUTS,
    **AUDIT_FLAGS,
    **BOUNDS,
    **{
        OWN_BOUNDS[name]: _scored(x.item, x.units, f"{x.long_name}, from the solver's own data")
        for name, x in BOUNDS.items()
    },
    DETECTABLE: Variable("m/s", "smallest detectable burn", (), "burn"),
    "arc_orbit_nees": _scored("arc", "1", "normalised estimation error squared, of the state"),
    "arc_nees": _scored("arc_burn", "1", "normalised estimation error squared, of Δv and time"),
    "right_count": _scored("arc", "1", "1 where as many burns were found as there were"),
    "false_burns": _scored("arc", "1", "number of false burns in a trial"),
    "link_precision": _scored("arc", "1", "share of the linked pairs of tracks that are true"),
    "link_recall": _scored("arc", "1", "share of the true pairs of tracks that are linked"),
    **{name: _scored("arc", "1", words) for name, words in CLAIMS.items()},
    **{name: _scored("prediction", "1", words) for name, words in RADII.items()},
    "arc_score": _ranked("the solver's score for a burn; -inf if it gave none"),
    "quiet_arc_score": _ranked("its score in the same trial without the burns"),
    "chi2_score": Variable("1", "largest rise of chi-square across a burn's gap", (), "arc"),
    "quiet_chi2_score": Variable("1", "that rise in the same trial without the burns", (), "arc"),
    "in_field": _scored("prediction", "1", "1 where the satellite is in the field of view"),
    "rival_error_km": _orbit(
        "km", "position error of the nearest candidate that was not chosen", False
    ),
    "nees": _orbit("1", "normalised estimation error squared, of the state", False),
    "burn_nees": _burn("1", "normalised estimation error squared, of Δv and time", False),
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
    "arc_burn_status": _scored("arc_burn", "1", "the matched burn's; no_solution if it was missed"),
    "prediction_status": _scored("prediction", "1", "of the orbit that the prediction is from"),
    # Whichever status a run has last is written last, and marks a chunk as done.
    "arc_status": _scored("arc", "1", "what became of the arc's orbit"),
    "status": _orbit("1", "what became of the trial", False),
}


def variable_of(name: str) -> Variable:
    """A drawn setting has one value a trial, as a whole arc does."""
    return VARIABLES.get(name) or Variable("1", name, (), "arc")


STATISTICS = ("median", "p95", "rms", "p99", "p99.9", "max")
#: The share of trials that lie at or under each statistic but the RMS.
QUANTILES = {"median": 0.5, "p95": 0.95, "p99": 0.99, "p99.9": 0.999, "max": 1.0}
#: The statuses that come with numbers.
ANSWERS = ("ok", "ambiguous", "implausible")
#: The errors that matter most. The summary also has them over the answers that are ok.
MAIN_ERRORS = (*BOUNDED, "arc_position_error_km", "arc_dv_error_m_s", "prediction_error_km")
USUAL_CONFIDENCE = 0.95


class Terms(NamedTuple):
    """Which trials a statistic is of, and the confidence of its interval."""

    status: str | None = None
    confidence: float = USUAL_CONFIDENCE

    def name(self, metric: str) -> str:
        """The summary's name for a metric on these terms, like position_error_km_ok_at99."""
        parts = [metric, self.status] if self.status else [metric]
        if self.confidence != USUAL_CONFIDENCE:
            parts.append(f"at{100 * self.confidence:.10g}".replace(".", "p"))
        return "_".join(parts)


_RATES = {
    "track": (
        "success_rate", "visible_rate", "unchosen_rate", "coverage", "coverage_50", "nees",
        "position_efficiency", "velocity_efficiency",
    ),
    "burn": (
        "burn_success_rate", "burn_coverage", "burn_coverage_50", "burn_nees", "dv_efficiency",
        "burn_time_efficiency", "detection_rate", "false_alarm_rate", DETECTABLE,
    ),
    "arc": (
        "right_count_rate", "false_burns", "arc_orbit_success_rate", "arc_orbit_coverage",
        "arc_orbit_coverage_50", "arc_orbit_nees", "link_precision", "link_recall", "auc",
    ),
    "arc_burn": ("recall", "arc_coverage", "arc_coverage_50", "arc_nees"),
    "prediction": ("in_field_rate",),
}  # fmt: skip
#: What a requirement, a plan or a figure can name besides the errors, and the family of each.
RATES = {name: item for item, names in _RATES.items() for name in names}
RATES |= {f"{name}_rate": flag.item for name, flag in AUDIT_FLAGS.items()}
#: The error from which each efficiency comes.
EFFICIENCIES = {f"{stem}_efficiency": name for name, (stem, _) in BOUNDED.items()}
#: The metrics that can be taken over the answers of one status.
BY_STATUS = (*ERRORS, *EFFICIENCIES, *(x for x in RATES if "nees" in x or "coverage" in x))
_OF_NO_SOLVER = ("detection_rate", "false_alarm_rate", DETECTABLE)


def metric_kind(metric: str) -> tuple[str | None, str]:
    """The solver dimension of a metric, if it has one, and its family."""
    item = ERRORS[metric].item if metric in ERRORS else RATES[metric]
    return None if metric in _OF_NO_SOLVER else SOLVER_DIM[item], item
