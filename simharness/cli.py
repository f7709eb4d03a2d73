"""The command line. Each command imports its work only when it runs, so that --help is quick."""

import atexit
import gc
import inspect
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from simharness.commands.guard import guarded
from simharness.errors import InputError
from simharness.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

_MODELS = "two-body|j2-drift|j2|full|precise"
CampaignArgument = Annotated[str, Argument(help="A campaign's YAML file, or an example's name.")]
CatalogueArgument = Annotated[str, Argument(help="The catalogue's file, such as sky.db.")]
FolderArgument = Annotated[Path, Argument(help="A run's output folder.", readable=False)]
SightingsArgument = Annotated[
    str,
    Argument(help="A table, or a TDM, IOD, UK, MPC, ADES or MATLAB file. Give - to read a pipe."),
]
MeasurementsArgument = Annotated[
    str,
    Argument(
        help="Sightings, position fixes, an OEM, an SP3, or a history of TLEs or OMMs. - is a pipe."
    ),
]
Json = Annotated[bool, Option("--json", help="Print strict JSON.")]
Select = Annotated[
    list[str] | None, Option(metavar="NAME=VALUE", help="Hold a sweep axis, solver, track or burn.")
]
ErrorFlag = Annotated[str | None, Option(help="The error to go by, like velocity_error_m_s.")]
StatisticFlag = Annotated[str, Option(metavar="median|p95|p99|p99.9|max|rms", help="Of an error.")]
StatusFlag = Annotated[
    str | None, Option(metavar="ok|ambiguous|implausible", help="Count only such answers.")
]
Mu = Annotated[float | None, Option(help="The gravitational parameter, in km^3/s^2.")]
FigureFlag = Annotated[str | None, Option(metavar="FILE", help="Draw a .png, .svg or .pdf.")]
Explain = Annotated[
    bool, Option("--explain", help="Show the method's steps, under the usual symbols.")
]
ThreeD = Annotated[bool, Option("--3d", help="With --plot, draw the orbits in three dimensions.")]
DynamicsOptions = Annotated[
    list[str] | None,
    Option(metavar="NAME=VALUE", help="A setting of the dynamics, like drag_m2_kg or degree."),
]
StateFlag = Annotated[str | None, Option(metavar="x,y,z,vx,vy,vz", help="In GCRF, km and km/s.")]
ElementsFlag = Annotated[
    str | None, Option(metavar="a,e,i,raan,argp,nu", help="In km and degrees.")
]
_ORBIT_FILE = "An OPM, TLE, OMM, OEM or SP3 file, or our own JSON. Give - to read a pipe."
SolverOptions = Annotated[
    list[str] | None, Option(metavar="NAME=VALUE", help="One of the solver's own options.")
]

# How to read a file of sightings. Each has the name of its keyword in read_observations.
SiteFlag = Annotated[
    str | None, Option(metavar="psudo|LAT,LON,ALT_M", help="If the file gives none.")
]
Sites = Annotated[str | None, Option(metavar="FILE", help="A table of the sites that it names.")]
SigmaFlag = Annotated[float | None, Option(help="The angle noise of each axis.")]
LightTime = Annotated[
    bool | None,
    Option("--light-time/--no-light-time", help="By default, angles include it if they are dated."),
]
Satellite = Annotated[str | None, Option(help="Which one, of a file that holds several.")]
DateOrder = Annotated[str | None, Option(metavar="dmy|mdy", help="For dates like 03/04/2025.")]
RaUnit = Annotated[str | None, Option(metavar="hours|deg", help="If the header does not say.")]
TimeUnit = Annotated[str | None, Option(metavar="s|jd|mjd|unix|excel", help="Of bare numbers.")]
Decimal = Annotated[str | None, Option(metavar="point|comma", help="For numbers like 1,234.")]
TwoWay = Annotated[
    str | None, Option(metavar="distance|round-trip", help="What two-way range and Doppler hold.")
]
Astrometry = Annotated[
    str | None,
    Option(
        metavar="apparent|catalogue", help="catalogue, if measured against stars, as IOD lines are."
    ),
]
Refracted = Annotated[
    bool | None, Option("--refracted/--no-refracted", help="Whether az/el still hold refraction.")
]
Encoding = Annotated[str | None, Option(help="The text's encoding, if it is guessed wrongly.")]
SkipBadRows = Annotated[
    bool | None,
    Option("--skip-bad-rows", help="Leave out the rows that cannot be read, and list them."),
]
Frame = Annotated[str | None, Option(metavar="gcrf|itrf|teme", help="Of a table of positions.")]
Frequency = Annotated[float | None, Option(help="The transmitter's, for received frequencies.")]
Troposphere = Annotated[
    str | None, Option(metavar="optical|radio|none", help="The delay that ranges still hold.")
]
_READING = {
    "site": SiteFlag, "sites": Sites, "sigma_arcsec": SigmaFlag, "light_time": LightTime,
    "satellite": Satellite, "date_order": DateOrder, "ra_unit": RaUnit, "time_unit": TimeUnit,
    "decimal": Decimal, "two_way_range": TwoWay, "encoding": Encoding,
    "astrometry": Astrometry, "refracted": Refracted, "skip_bad_rows": SkipBadRows,
    "frame": Frame, "frequency_hz": Frequency, "troposphere": Troposphere,
}  # fmt: skip


def _reads_sightings(command: Any) -> Any:
    """Give a command the reading flags. It gets their values in ``**reading``."""
    *own, _ = inspect.signature(command).parameters.values()
    flags = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in _READING.items()
    ]
    command.__signature__ = inspect.Signature([*own, *flags])
    command.__annotations__ |= _READING
    return command


def _version(asked: bool) -> None:
    if asked:
        print(f"simharness {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, Option("--version", callback=_version, help="Print the version.")
    ] = False,
) -> None:
    """Simulate and verify orbit determination and maneuver reconstruction.

    Exit codes: 0 done, 1 a check failed or nothing could be solved, 2 bad input.
    """


@app.command()
def run(
    campaign: CampaignArgument,
    out: Annotated[str | None, Option(metavar="DIR", help="By default results/<name>.")] = None,
    workers: Annotated[int | None, Option(help="Local threads; by default one a core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler.")] = None,
    plots: Annotated[bool, Option(help="Draw the figures and report.html.")] = True,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace earlier results.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Only give trials, space and time.")] = False,
    trials: Annotated[
        int | None, Option(help="Trials in each cell, in place of the file's.")
    ] = None,
) -> None:
    """Run a campaign. Run it again to resume, or to add trials."""
    from simharness.commands import campaign as work

    settings = {"workers": workers, "overwrite": overwrite, "trials": trials}
    if dry_run:
        work.dry_run(campaign, out, **settings)
    else:
        work.run(campaign, out, scheduler=scheduler, plots=plots, **settings)


@app.command()
def plot(
    folder: FolderArgument,
    metric: Annotated[
        list[str] | None, Option(help="What to draw; by default the usual figures.")
    ] = None,
    statistic: StatisticFlag = "median",
    status: StatusFlag = None,
    x: Annotated[str | None, Option(metavar="AXIS", help="The sweep axis or input across.")] = None,
    y: Annotated[str | None, Option(metavar="AXIS", help="The sweep axis or input up.")] = None,
    facet: Annotated[str | None, Option(metavar="AXIS", help="One row for each value.")] = None,
    select: Select = None,
    format: Annotated[str, Option(metavar="png|svg|pdf", help="The figures' format.")] = "png",
    out: Annotated[str | None, Option(metavar="DIR", help="By default the run's folder.")] = None,
    size: Annotated[str | None, Option(metavar="WxH", help="In inches, or like 15x10cm.")] = None,
    title: Annotated[str | None, Option(help='In place of the figure\'s own; "" for none.')] = None,
) -> None:
    """Redraw a run's figures and report."""
    from simharness.commands import results

    asked = {"statistic": statistic, "status": status, "x": x, "y": y, "facet": facet}
    results.plot(folder, metric or [], format, out, select or [], size=size, title=title, **asked)


@app.command()
def export(
    folder: FolderArgument,
    out: Annotated[str, Option(metavar="FILE", help="The .csv, .tex or .md to write.")],
    metric: Annotated[
        list[str] | None, Option(help="For a table; by default the main ones.")
    ] = None,
    statistic: StatisticFlag = "median",
    status: StatusFlag = None,
    select: Select = None,
) -> None:
    """Write a run's summary as a tidy CSV, or as LaTeX or Markdown tables with intervals."""
    from simharness.commands import results

    results.export(folder, out, select or [], metric=metric, statistic=statistic, status=status)


@app.command()
def compare(before: FolderArgument, after: FolderArgument, as_json: Json = False) -> None:
    """Compare two runs; exit 1 on a regression."""
    from simharness.commands import results

    results.compare(before, after, as_json)


@app.command()
def diagnose(
    folder: FolderArgument,
    metric: ErrorFlag = None,
    above: Annotated[float | None, Option(help="An error over this is a failure too.")] = None,
    select: Select = None,
    plot: Annotated[
        str | None, Option(metavar="FILE", help="By default diagnosis.png, in the run's folder.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Say what a solver's error depends on, and where its failures lie."""
    from simharness.commands import diagnose as work

    work.diagnose(folder, select or [], plot, as_json, metric=metric, above=above)


@app.command()
def worst(
    campaign: CampaignArgument,
    metric: ErrorFlag = None,
    select: Select = None,
    out: Annotated[
        str | None, Option(metavar="FILE", help="By default results/<name>-worst.yaml.")
    ] = None,
    evaluations: Annotated[int | None, Option(help="About how many trials to spend.")] = None,
    as_json: Json = False,
) -> None:
    """Search a campaign's draws for the largest error, and write that case as a campaign."""
    from simharness.commands import diagnose as work

    work.worst(campaign, select or [], as_json, metric=metric, out=out, evaluations=evaluations)


@app.command()
def replay(
    folder: FolderArgument,
    trial: Annotated[int | None, Option("--trial", "--index", help="Its number, from 0.")] = None,
    worst: Annotated[bool, Option("--worst", help="The answer with the largest error.")] = False,
    failed: Annotated[bool, Option("--failed", help="The first trial with no answer.")] = False,
    metric: Annotated[str | None, Option(help="The error that --worst goes by.")] = None,
    select: Select = None,
    out: Annotated[
        str | None, Option(metavar="FILE", help="Write its sightings: .csv or .tdm.")
    ] = None,
    allow_plugins: Annotated[
        bool, Option("--allow-plugins", help="Run the Python files that the results name.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Rebuild one trial of a run exactly."""
    from simharness.commands.replay import replay

    replay(
        folder,
        trial,
        worst,
        failed,
        select or [],
        metric=metric,
        out=out,
        allow_plugins=allow_plugins,
        as_json=as_json,
    )


@app.command()
def simulate(
    campaign: CampaignArgument,
    out: Annotated[str, Option(metavar="FILE", help="The .csv, .tdm or .nc to write.")],
    trial: Annotated[int, Option(help="Which trial's draws to use.")] = 0,
    trials: Annotated[
        int | None, Option(help="Write a labelled data set, with so many trials of every cell.")
    ] = None,
    seed: Annotated[int | None, Option(help="Other draws than the campaign's own.")] = None,
    quiet_twins: Annotated[
        bool, Option("--quiet-twins", help="In a data set, each trial also without its burns.")
    ] = False,
) -> None:
    """Write one trial's sightings with its truth beside them, or a data set of many."""
    from simharness.commands import campaign as work

    work.simulate(campaign, out, trial, trials, seed=seed, quiet_twins=quiet_twins)


@app.command()
@_reads_sightings
def solve(
    file: SightingsArgument,
    solver: Annotated[str, Option(help="A name, or my_file.py:function.")] = "auto",
    dynamics: Annotated[str | None, Option(metavar=_MODELS, help="For auto and batch.")] = None,
    option: SolverOptions = None,
    out: Annotated[str | None, Option(metavar="FILE", help="Write a .csv or .opm.")] = None,
    plot: FigureFlag = None,
    three_d: ThreeD = False,
    explain: Explain = False,
    as_json: Json = False,
    **reading: Any,
) -> None:
    """Find an orbit for each track of a file of sightings or positions."""
    from simharness.commands.solve import solve

    solve(
        file,
        solver,
        option or [],
        out,
        plot,
        as_json,
        three_d,
        dynamics=dynamics,
        explain=explain,
        **reading,
    )


ArcDynamics = Annotated[
    str | None, Option(metavar=_MODELS, help="By default precise, for real data.")
]
Coefficients = Annotated[
    str, Option(metavar="drag,radiation|none", help="The coefficients to fit.")
]
KnownOrbit = Annotated[
    str | None, Option(metavar="FILE", help="A known orbit, such as a TLE, or a catalogue of them.")
]
OrbitAs = Annotated[
    str, Option(metavar="prior|guess", help="Whether that orbit weighs in, or is only a start.")
]
MinProbability = Annotated[
    float, Option(metavar="P", help="The least probability of a listed burn.")
]
Workers = Annotated[
    int | None, Option(help="Processes for several satellites; by default one a core.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler.")]
ArcOutput = Annotated[str | None, Option(metavar="FILE", help="Write a .csv, .opm, .tle or .omm.")]
ResidualFile = Annotated[
    str | None, Option(metavar="FILE", help="Write each sighting's residuals as .csv.")
]


@app.command()
@_reads_sightings
def fit(
    file: MeasurementsArgument,
    dynamics: ArcDynamics = None,
    estimate: Coefficients = "drag,radiation",
    orbit: KnownOrbit = None,
    orbit_as: OrbitAs = "prior",
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: ArcOutput = None,
    residuals: ResidualFile = None,
    plot: FigureFlag = None,
    three_d: ThreeD = False,
    as_json: Json = False,
    **reading: Any,
) -> None:
    """Fit one orbit to all the tracks of a file, with no burn."""
    from simharness.api.reconstruct import fit
    from simharness.commands.reconstruct import run

    settings = {"dynamics": dynamics, "estimate": estimate, "orbit": orbit, "orbit_as": orbit_as}
    where = {"workers": workers, "scheduler": scheduler}
    run(fit, file, out, residuals, plot, as_json, three_d, **settings, **where, **reading)


@app.command()
@_reads_sightings
def reconstruct(
    file: MeasurementsArgument,
    method: Annotated[
        str,
        Option(
            metavar="joint|closest-approach|intersection",
            help="The burn solver, or a burn or arc plug-in as my_file.py:function.",
        ),
    ] = "joint",
    dynamics: ArcDynamics = None,
    estimate: Coefficients = "drag,radiation",
    criterion: Annotated[
        str, Option(metavar="min-rms|min-dv|min-radial", help="How joint picks a burn's time.")
    ] = "min-rms",
    rms_cap: Annotated[
        float, Option(help="The normalised RMS that those two must stay under.")
    ] = 3.0,
    prior_rtn_m_s: Annotated[str, Option(metavar="R,T,N", help="The impulse expected.")] = "0,0,0",
    prior_sigma_m_s: Annotated[str | None, Option(metavar="S|R,T,N", help="Its sigma.")] = None,
    min_probability: MinProbability = 0.5,
    burn_time: Annotated[
        list[str] | None, Option(metavar="TIME[,LATEST]", help="A known time or window of a burn.")
    ] = None,
    orbit: KnownOrbit = None,
    orbit_as: OrbitAs = "prior",
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: ArcOutput = None,
    residuals: ResidualFile = None,
    plot: FigureFlag = None,
    three_d: ThreeD = False,
    as_json: Json = False,
    **reading: Any,
) -> None:
    """Find the orbits and burns in sightings, positions or element sets."""
    from simharness.api.reconstruct import reconstruct
    from simharness.commands.reconstruct import prior, run

    settings = {
        "dynamics": dynamics,
        "estimate": estimate,
        "burn_times": burn_time or (),
        "min_probability": min_probability,
        "orbit": orbit,
        "orbit_as": orbit_as,
        "method": method,
        "workers": workers,
        "scheduler": scheduler,
    }
    choice = {"criterion": criterion, "rms_cap": rms_cap, **prior(prior_rtn_m_s, prior_sigma_m_s)}
    run(reconstruct, file, out, residuals, plot, as_json, three_d, **settings, **choice, **reading)


@app.command()
@_reads_sightings
def link(
    file: SightingsArgument,
    catalogue: Annotated[
        str | None, Option(metavar="FILE", help="TLEs or OMMs, by which to name the objects.")
    ] = None,
    dynamics: ArcDynamics = None,
    estimate: Coefficients = "drag,radiation",
    min_probability: MinProbability = 0.5,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Annotated[str | None, Option(metavar="FILE", help="Write a .csv, .tle or .omm.")] = None,
    residuals: ResidualFile = None,
    plot: FigureFlag = None,
    as_json: Json = False,
    **reading: Any,
) -> None:
    """Sort the tracks of several objects, whatever their tags, and reconstruct each."""
    from simharness.api.link import link
    from simharness.commands.reconstruct import run

    settings = {"catalogue": catalogue, "dynamics": dynamics, "estimate": estimate}
    more = {"min_probability": min_probability, "workers": workers, "scheduler": scheduler}
    run(link, file, out, residuals, plot, as_json, False, **settings, **more, **reading)


@app.command()
@_reads_sightings
def update(
    catalogue: CatalogueArgument,
    files: Annotated[list[str] | None, Argument(help="Sightings, or TLEs, OMMs or OPMs.")] = None,
    remove: Annotated[list[str] | None, Option(metavar="FILE", help="Take a file back.")] = None,
    pin: Annotated[
        list[str] | None,
        Option(metavar="TRACK=OBJECT", help="Fix a track's object. TRACK= frees it."),
    ] = None,
    rebuild: Annotated[
        bool, Option("--rebuild", help="Find everything again from the tracks.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    **reading: Any,
) -> None:
    """Add a night to a catalogue, making it if need be, and print the news."""
    from simharness.commands import catalogue as work

    settings = {
        "remove": remove or [],
        "rebuild": rebuild,
        "workers": workers,
        "scheduler": scheduler,
    }
    work.update(catalogue, files or [], pin or [], as_json, **settings, **reading)


@app.command()
def catalogue(
    catalogue: CatalogueArgument,
    at: Annotated[
        str | None, Option(metavar="TIME", help='Give every orbit at this UTC time, or "now".')
    ] = None,
    satellite: Annotated[str | None, Option(help="Tell this one's story.")] = None,
    out: Annotated[
        str | None, Option(metavar="FILE", help="Write a .tle, .omm, .csv, .json or .html.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show what a catalogue knows: its objects, their orbits and their burns."""
    from simharness.commands import catalogue as work

    work.catalogue(catalogue, out, as_json, at=at, satellite=satellite)


@app.command()
def transfer(
    first: Annotated[str, Option("--from", metavar="a,e,i,raan,argp", help="In km and degrees.")],
    second: Annotated[str, Option("--to", metavar="a,e,i,raan,argp", help="In km and degrees.")],
    mu: Mu = None,
    explain: Explain = False,
    plot: FigureFlag = None,
    three_d: ThreeD = False,
    as_json: Json = False,
) -> None:
    """Find the Δv between two orbits: where they meet, or else by two impulses."""
    from simharness.commands import orbits

    orbits.transfer(first, second, mu, explain, plot, three_d, as_json)


@app.command()
def elements(
    state: StateFlag = None, elements: ElementsFlag = None, mu: Mu = None, as_json: Json = False
) -> None:
    """Turn a state into elements or back, with the period, apsides and energy."""
    from simharness.commands import orbits

    orbits.elements(state, elements, mu, as_json)


@app.command()
def propagate(
    file: Annotated[str | None, Argument(help=_ORBIT_FILE)] = None,
    seconds: Annotated[
        float | None, Option(help="The time of flight. A negative one runs backwards.")
    ] = None,
    to: Annotated[
        str | None, Option(metavar="TIME", help="The UTC date to reach, in place of --seconds.")
    ] = None,
    state: StateFlag = None,
    elements: ElementsFlag = None,
    satellite: Satellite = None,
    dynamics: Annotated[
        str | None,
        Option(metavar=f"{_MODELS}|sgp4", help="By default the file's own, or else two-body."),
    ] = None,
    option: DynamicsOptions = None,
    mu: Mu = None,
    epoch: Annotated[str | None, Option(help="The start's UTC date, if it has none.")] = None,
    step: Annotated[float | None, Option(help="Seconds between the states of --out.")] = None,
    out: Annotated[str | None, Option(metavar="FILE", help="Write a .csv or .oem.")] = None,
    plot: FigureFlag = None,
    three_d: ThreeD = False,
    as_json: Json = False,
) -> None:
    """Move an orbit to another time."""
    from simharness.commands import orbits

    if (seconds is None) == (to is None):
        raise InputError("give one end: --seconds or --to")
    if file is None and state is None and elements is None and not sys.stdin.isatty():
        file = "-"
    start = {
        "file": file,
        "state": state,
        "elements": elements,
        "epoch": epoch,
        "satellite": satellite,
    }
    end = {"seconds": seconds or 0.0, "to": to, "step_s": step}
    orbits.propagate(dynamics, option or [], out, plot, as_json, three_d, mu=mu, **start, **end)


@app.command()
def predict(
    orbit: Annotated[str, Argument(help=_ORBIT_FILE)],
    site: Annotated[
        str, Option(metavar="psudo|LAT,LON,ALT_M", help="Where the telescope is. East is positive.")
    ],
    start: Annotated[
        str | None, Option(metavar="TIME|now", help="A UTC date; by default the orbit's epoch.")
    ] = None,
    hours: Annotated[float, Option(help="How far to look from the start.")] = 24.0,
    step: Annotated[
        float | None, Option(help="Seconds between pointings; by default they suit the orbit.")
    ] = None,
    min_elevation_deg: Annotated[float, Option(help="The elevation at which a pass starts.")] = 0.0,
    field_of_view_arcmin: Annotated[
        float | None, Option(help="Say when it may leave a field of this width.")
    ] = None,
    astrometry: Annotated[
        str,
        Option(metavar="apparent|catalogue", help="catalogue gives RA and Dec as star charts do."),
    ] = "apparent",
    refracted: Annotated[bool, Option(help="Raise the elevation as standard air does.")] = False,
    light_time: Annotated[bool, Option(help="Point to where the light left it.")] = True,
    satellite: Satellite = None,
    dynamics: Annotated[
        str | None,
        Option(metavar=f"{_MODELS}|sgp4", help="By default a fit's own, or else precise."),
    ] = None,
    option: DynamicsOptions = None,
    out: Annotated[str | None, Option(metavar="FILE", help="Write the pointings as .csv.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    plot: FigureFlag = None,
    as_json: Json = False,
) -> None:
    """List a satellite's passes, where to point, and how surely."""
    from simharness.commands.predict import predict

    when = {"start": start, "hours": hours, "step_s": step, "min_elevation_deg": min_elevation_deg}
    angles = {"astrometry": astrometry, "refracted": refracted, "light_time": light_time}
    more = {"site": site, "satellite": satellite, "field_of_view_arcmin": field_of_view_arcmin}
    more |= {"workers": workers, "scheduler": scheduler}
    predict(orbit, dynamics, option or [], out, plot, as_json, **when, **angles, **more)


@app.command()
def verify(
    solvers: Annotated[
        list[str] | None, Argument(help="Names or my_file.py:function; by default all.")
    ] = None,
    option: SolverOptions = None,
    out: Annotated[
        str | None, Option(metavar="DIR", help="For failing cases; by default results/verify.")
    ] = None,
    thorough: Annotated[bool, Option("--thorough", help="Use twenty times the cases.")] = False,
    seed: Annotated[int, Option(help="Another one gives other cases.")] = 0,
    as_json: Json = False,
) -> None:
    """Put solvers through the conformance suite."""
    from simharness.commands import solvers as work

    work.verify(solvers or [], option or [], as_json, seed=seed, thorough=thorough, out=out)


@app.command()
def solvers(as_json: Json = False) -> None:
    """List the solvers."""
    from simharness.commands import solvers as work

    work.list_solvers(as_json)


@app.command("compile")
def compile_kernels(
    workers: Annotated[int | None, Option(help="Processes; by default one a core.")] = None,
) -> None:
    """Compile every kernel now, as for a cluster's image or a CI cache."""
    from simharness.commands import compile as work

    work.compile_all(workers)


@app.command()
def examples(name: Annotated[str | None, Argument(help="The one to print.")] = None) -> None:
    """List the example campaigns, or print one."""
    from simharness.commands.examples import examples

    examples(name)


@app.command()
def schema() -> None:
    """Print the JSON Schema of campaign files, for editors."""
    from simharness.commands import campaign as work

    work.schema()


def main() -> None:
    atexit.register(gc.freeze)  # to search the imports' objects for cycles would slow the exit
    with guarded(resumable=sys.argv[1:2] == ["run"]):
        app(prog_name="simharness")
