"""Blind ``reconstruct`` beside Orekit's batch least squares, warm and on one core.

Ours is given sightings with one burn, and nothing else. Orekit is given the same sightings without
the burn, starts at the truth, and fits the state and a coefficient under like forces. In LEO that
is the drag, with a value for each day, and its sightings also lack the random force, which it has
no model for. That fit takes over a minute, so it is timed once.
"""

import os
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from peers import start_peers
from propagation import COEFFICIENT, forces
from timing import timed, usual

import simharness
from simharness.astro.earth.sites import NAMED_SITES, angles
from simharness.astro.forces.geopotential import default_degree

WHEN, DRAG_SPAN_S = "2024-03-01T00:00:00", 86400.0
#: Of Orekit's integrator. With the looser one, its fit of the low orbit is a third worse.
HIGH_TOLERANCE_M, LOW_TOLERANCE_M = 1e-2, 1e-3
SEEDS = {"GEO, ten nights": range(4), "LEO, five days": range(3)}
WORLD = {"model": "precise", "acceleration_noise_m_s2": 5e-9}
ARCS = {
    "GEO, ten nights": (
        {"geo_lon_deg": -105, "i_deg": 0.05},
        {"nights": 10, "night_hours": [21, 0, 3], "count": 5, "spacing_s": 30},
        {"at_s": 400_000, "dv_rtn_m_s": [0, 0.1, 0]},
    ),
    "LEO, five days": (
        {"a_km": 7050, "e": 0.001, "i_deg": 98, "raan_deg": 40},
        {"passes": 18, "count": 10, "spacing_s": 10},
        {"at_s": 200_000, "dv_rtn_m_s": [0, 0.3, 0]},
    ),
}


def simulated(orbit, plan, burns, seed, world=WORLD):
    campaign = {"orbit": orbit, "epoch": WHEN, "dynamics": world, "maneuvers": burns, "seed": seed}
    return simharness.simulate(campaign | {"observations": plan | {"noise_arcsec": 1}})


def orekit_fit(obs, first, degree):
    """A call that fits the sightings from the true state at the first track, and gives its RMS."""
    from org.hipparchus.geometry.euclidean.threed import Vector3D
    from org.hipparchus.linear import QRDecomposer
    from org.hipparchus.optim.nonlinear.vector.leastsquares import GaussNewtonOptimizer
    from org.orekit.bodies import GeodeticPoint
    from org.orekit.estimation.leastsquares import BatchLSEstimator
    from org.orekit.estimation.measurements import AngularRaDec, GroundStation, ObservableSatellite
    from org.orekit.forces.drag import DragForce, IsotropicDrag
    from org.orekit.frames import FramesFactory, TopocentricFrame
    from org.orekit.orbits import CartesianOrbit, PositionAngleType
    from org.orekit.propagation.conversion import DormandPrince853IntegratorBuilder as Integrator
    from org.orekit.propagation.conversion import NumericalPropagatorBuilder
    from org.orekit.time import AbsoluteDate, TimeScalesFactory
    from org.orekit.utils import PVCoordinates

    (earth, models), gcrf, site = forces(degree), FramesFactory.getGCRF(), NAMED_SITES["psudo"]
    place = GeodeticPoint(*np.radians([site.lat_deg, site.lon_deg]), site.alt_m)
    station, satellite = GroundStation(TopocentricFrame(earth, place, "")), ObservableSatellite(0)
    start, *dates = (
        AbsoluteDate(x.rstrip("Z"), TimeScalesFactory.getUTC())
        for x in (first["epoch"], *obs.epoch.iso_times(obs.t_s[0]))
    )
    state = PVCoordinates(*(Vector3D(*1000 * np.array(first[x])) for x in ("r_km", "v_km_s")))
    *gravity, sunlight, drag = models
    is_low = np.linalg.norm(first["r_km"]) < 8000

    def estimated_forces():
        """With the coefficient that is fitted at its first value."""
        (reflection, *_) = sunlight.getParametersDrivers()
        reflection.setValue(1.0)
        reflection.setSelected(not is_low)
        if not is_low:
            return [sunlight]
        body = IsotropicDrag(1000 * COEFFICIENT, 1.0)
        (coefficient, *_) = body.getDragParametersDrivers()
        coefficient.addSpans(start, dates[-1], DRAG_SPAN_S)
        coefficient.setSelected(True)
        return [sunlight, DragForce(drag.getAtmosphere(), body)]

    def fit():
        orbit = CartesianOrbit(state, gcrf, start, 3.986004418e14)
        integrator = Integrator(1e-3, 3600.0, LOW_TOLERANCE_M if is_low else HIGH_TOLERANCE_M)
        builder = NumericalPropagatorBuilder(orbit, integrator, PositionAngleType.TRUE, 1.0)
        for model in (*gravity, *estimated_forces()):
            builder.addForceModel(model)
        estimator = BatchLSEstimator(GaussNewtonOptimizer(QRDecomposer(1e-11), False), builder)
        estimator.setParametersConvergenceThreshold(1.0)
        estimator.setMaxIterations(20)
        estimator.setMaxEvaluations(25)
        for date, pair, sigma in zip(
            dates, np.transpose(angles(obs.direction[0])), obs.sigma_rad[0], strict=True
        ):
            sigmas = [sigma / np.cos(pair[1]), sigma]
            estimator.addMeasurement(
                AngularRaDec(station, gcrf, date, pair, sigmas, [1.0, 1.0], satellite)
            )
        estimator.estimate()
        return estimator.getOptimum().getRMS()

    return fit


def blind_fit(name, seed):
    """The arc's days, the burns that are found in it, and the seconds that takes."""
    orbit, plan, burn = ARCS[name]
    obs = simulated(orbit, plan, [burn], seed).observations
    seconds = timed(lambda: simharness.reconstruct(obs))
    return np.ptp(obs.t_s) / 86400, len(simharness.reconstruct(obs).burns), seconds


def main(scratch):
    start_peers(scratch)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    warnings.simplefilter("ignore", simharness.SimharnessWarning)
    # Ours are timed first, because the JVM goes on compiling after its fits.
    blind = {(name, seed): blind_fit(name, seed) for name in SEEDS for seed in SEEDS[name]}
    print("| Arc | Days | Burns found | Ours, s | Orekit, s | Its RMS in sigmas | Times faster |")
    print("|---" * 7 + "|")
    for (name, seed), (days, burns, ours) in blind.items():
        orbit, plan, _ = ARCS[name]
        is_low = name.startswith("LEO")
        quiet = simulated(orbit, plan, [], seed, "precise" if is_low else WORLD)
        first = quiet.truth["tracks"][0]
        degree = default_degree.py_func(np.linalg.norm(first["r_km"]))
        peer, start = orekit_fit(quiet.observations, first, degree), time.perf_counter()
        rms = peer()
        theirs = time.perf_counter() - start if is_low else usual(peer, 6.0)
        cells = [name, f"{days:.1f}", burns]
        cells += [f"{x:.2f}" for x in (ours.median, theirs, rms)] + [ours.times_faster_than(theirs)]
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
