"""Small correct solvers, and the same with one fault each. A fault is chosen by an option."""

import numpy as np

import simharness
from simharness import BurnEstimate, Estimate, Status
from simharness.solvers.iod.gauss import gauss as our_gauss
from simharness.solvers.registry import find_solver

MU = 398600.4418
norm = np.linalg.norm


def positions(obs):
    three = [0, obs.count // 2, -1]
    return obs.t_s[three], (obs.site_km + obs.range_km[:, None] * obs.direction)[three]


@simharness.solver(needs=["angles", "range"], sites=1)
def conic(obs, fault=None):
    """Gibbs's method, within a revolution."""
    t_s, r = positions(obs)
    if fault == "polar site" and abs(obs.site_km[0, 2]) > 0.999 * norm(obs.site_km[0]):
        r = 1.001 * r
    if fault == "even count" and obs.count % 2 == 0:
        r[1] = (
            obs.site_km[obs.count // 2 - 1]
            + obs.range_km[obs.count // 2 - 1] * obs.direction[obs.count // 2 - 1]
        )
    size, crossed = norm(r, axis=1), np.cross(np.roll(r, -1, 0), np.roll(r, -2, 0))
    n, d, s = size @ crossed, crossed.sum(0), (np.roll(size, -1) - np.roll(size, -2)) @ r
    if not (norm(d) > 1e-7 * size[1] ** 2 and n @ d > 0):
        return None
    v = np.sqrt(MU / norm(n) / norm(d)) * (np.cross(d, r[1]) / size[1] + s)
    if np.ptp(t_s) * np.sqrt(MU * max(2 / size[1] - v @ v / MU, 0) ** 3) > 6:
        return None
    if fault == "equatorial" and norm(d[:2]) < 1e-9 * norm(d):
        v = -v
    if fault == "right ascension 0" and obs.direction[0, 0] > 0 > np.prod(
        obs.direction[[0, -1], 1]
    ):
        raise ValueError("the right ascension wrapped")
    if fault == "before the epoch" and t_s[1] < 0:
        v = 1.0001 * v
    if fault == "hedging":
        return Estimate(
            np.r_[r[1], -v], Status.AMBIGUOUS, np.array([np.r_[r[1], -v], np.r_[r[1], v]])
        )
    return r[1], v


@simharness.solver(needs=["angles", "range"], sites=1, order=3)
def series(obs, fault=None):
    """Herrick's method, on short arcs."""
    t_s, r = positions(obs)
    early, late = np.diff(t_s)
    if not min(early, late) > 0 or np.ptp(t_s) * np.sqrt(MU / norm(r, axis=1).min() ** 3) > 0.5:
        return None
    pull = MU / ((6 if fault == "coefficient" else 12) * norm(r, axis=1) ** 3)
    spans = np.array([early * (early + late), early * late, late * (early + late)])
    weights = np.array([-late, late - early, early]) * (1 / spans + pull)
    if fault == "long interval" and late > 600:
        weights *= 1.01
    return r[1], weights @ r


@simharness.solver(batch=True, sites=1)
def angles(obs, fault=None):
    found = our_gauss(obs)
    if fault == "never ambiguous":
        found.status[found.status == Status.AMBIGUOUS] = Status.OK
    if fault == "horizon":
        up = obs.site_km[:, obs.count // 2] / norm(obs.site_km[:, obs.count // 2], axis=1)[:, None]
        found.state[(obs.direction[:, obs.count // 2] * up).sum(axis=1) < 0.03] *= 1.001
    return found


@simharness.solver(kind="burn", batch=True)
def meeting(gap, fault=None):
    found = find_solver("closest-approach")(gap)
    if fault == "radial sign":
        found.dv_rtn_km_s[:, 0] = np.abs(found.dv_rtn_km_s[:, 0])
    if fault == "early":
        found.t_s[:] = np.maximum(found.t_s, gap.window_s[:, 0] + 30)
    if fault == "small":
        found.dv_rtn_km_s[norm(found.dv_rtn_km_s, axis=1) < 1e-3] = 0.0
    return BurnEstimate(found.t_s, found.dv_rtn_km_s, found.miss_km, found.status)


@simharness.solver(needs=["angles", "range"], sites=1, domain={"true_i_deg": (1, 179)})
def inclined(obs):
    return conic(obs, "equatorial")
