"""Random tracking arcs with known burns and 1 arcsec of noise, made without the product."""

import numpy as np
import references as ref
from helpers import quietly, sightings

import simharness
from simharness.astro.earth.time import Epoch

#: The regime, the days observed, and each burn in m/s.
KINDS = {
    "geo-brake": ("geo", 6, [(-0.4, 3.47, -0.42)]),
    "geo-keep": ("geo", 6, [(0, -0.15, 0)]),
    "geo-two": ("geo", 9, [(0, -1.4, 0), (0, 1.5, 0.2)]),
    "geo-quiet": ("geo", 6, []),
    "leo-raise": ("leo", 2, [(0, 1, 0)]),
    "leo-quiet": ("leo", 2, []),
    "meo-oblique": ("meo", 3, [(8, 20, -12)]),
    "gto-large": ("gto", 3, [(5, 150, 40)]),
}
LINEAR_TURNS = 0.003
EPOCH = Epoch.parse("2025-03-01T00:00:00Z")


def _start(regime, rng):
    raan, argp, nu = rng.uniform(0, 360, 3)
    a, e, i = {
        "leo": (rng.uniform(6900, 7500), rng.uniform(0, 0.01), rng.uniform(45, 98)),
        "meo": (rng.uniform(24000, 28000), rng.uniform(0, 0.02), rng.uniform(50, 60)),
        "geo": (rng.uniform(42100, 42230), rng.uniform(0, 0.001), rng.uniform(0, 5)),
        "gto": (rng.uniform(24400, 24700), 0.72, rng.uniform(5, 28)),
    }[regime]
    return ref.state_from(
        a, e, i, raan, argp, rng.uniform(-40, 40) - raan - argp if regime == "geo" else nu
    )


def _schedule(regime, days, state, burns):
    t_s = np.arange(0, days * 86400.0, 20 if regime == "leo" else 900)
    sites = ref.site_at(t_s)
    up = (ref.unit(ref.flown(state, burns, t_s)[:, :3] - sites) * ref.unit(sites)).sum(axis=1)
    t_s = t_s[(up > np.sin(np.radians(15))) & ((t_s % 86400 < 28800) | (regime != "geo"))]
    tracks = np.split(t_s, np.flatnonzero(np.diff(t_s) > 1000) + 1)
    return [track[:33] for track in tracks if len(track) >= 6]


def random_case(kind, seed):
    """Observations, the true burns as R, T, N in km/s and time, and their Cramér-Rao sigmas."""
    (regime, days, sizes), rng = KINDS[kind], np.random.default_rng([seed, list(KINDS).index(kind)])
    while True:
        state, count = _start(regime, rng), len(sizes)
        times = (
            86400 * days * (np.arange(1, count + 1) / (count + 1) + rng.uniform(-0.09, 0.09, count))
        )
        burns = np.column_stack([np.reshape(sizes, (-1, 3)) / 1000, times])
        tracks = _schedule(regime, days, state, burns)
        sides = np.searchsorted(times, [[x[0], x[-1]] for x in tracks]).reshape(-1, 2)
        if (sides[:, 0] == sides[:, 1]).all() and np.bincount(
            sides[:, 0], minlength=count + 1
        ).min() >= 2:
            break
    t_s = np.concatenate(tracks)

    def lines(x):
        return ref.unit(ref.flown(x[:6], x[6:].reshape(-1, 4), t_s)[:, :3] - ref.site_at(t_s))

    truth, steps = (
        np.append(state, burns),
        [1e-3] * 3 + [1e-7] * 3 + [1e-6, 1e-7, 1e-6, 0.1] * count,
    )
    sigmas = np.sqrt(np.diag(ref.cramer_rao(lines, truth, steps, ref.ARCSEC)))[6:].reshape(-1, 4)
    noisy = lines(truth) + ref.ARCSEC * rng.normal(size=(len(t_s), 3))
    track = np.repeat(np.arange(len(tracks)), [len(x) for x in tracks])
    return sightings(t_s, noisy, ref.site_at(t_s), track, 1.0, epoch=EPOCH), burns, sigmas


def fault(result, burns, sigmas):
    """Why a reconstruction misses: each number is to be within 4 sigmas, each sigma within 25 %.

    Where the time is too ill fixed to be linear, the whole posterior is wider than the bound.
    """
    if len(result.burns) != len(burns):
        return f"{len(result.burns)} burns, not {len(burns)}"
    period = 2 * np.pi * np.sqrt(result.orbits[0].state.elements["a_km"] ** 3 / ref.MU)
    for found, burn, sigma in zip(result.burns, burns, sigmas, strict=True):
        off = np.abs(np.append(found.dv_rtn_m_s / 1000, found.t_s) - burn) / sigma
        ratio = np.append(found.sigma_rtn_m_s / 1000, found.sigma_epoch_s) / sigma
        linear = sigma[3] < LINEAR_TURNS * period
        within = (off <= 4 * (1 if linear else ratio)).all()
        if (
            not within
            or (ratio < (0.75 if linear else 0.5)).any()
            or linear
            and (ratio > 1.25).any()
        ):
            return (
                f"{found.status}: off by {off.round(1)} sigmas, with sigmas {ratio.round(2)} of "
                "the bound"
            )
    return None


def random_fault(kind, seed):
    obs, burns, sigmas = random_case(kind, seed)
    return fault(quietly(simharness.reconstruct, obs, dynamics="two-body"), burns, sigmas)
