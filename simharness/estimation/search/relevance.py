"""A sparse explanation of residuals by groups of columns, by automatic relevance determination.

The residuals are z = sum(A_k u_k) + noise, with u_k ~ N(0, g_k I). Each step sets g_k to |u_k|^2
over the number of its parts that the residuals fix. At the fixed point the evidence is greatest,
and the g of every group that is not needed is zero.
"""

import numpy as np

from simharness.arrays import Array, qr_factor

ITERATIONS = 60
#: A group is dropped once its prior adds less than this share to the variance along its columns.
IRRELEVANT = 1e-3
#: A group is given if its estimate is this far from zero, as a chi-square.
SIGNIFICANT_CHI2 = 12.0


def relevant_groups(columns: Array, residuals: Array) -> Array:
    """The estimates (groups, parts) for whitened columns (rows, groups, parts). Most are zero."""
    from scipy.linalg import solve_triangular  # slow to import

    rows, groups, parts = columns.shape
    live = np.arange(groups)
    variance = np.full(groups, residuals @ residuals / (columns**2).sum())
    for _ in range(ITERATIONS):
        if not len(live):
            return np.zeros((groups, parts))
        # In the scaled constants the posterior's root is R^-1, from a QR with their unit priors.
        scaled = (columns[:, live] * np.sqrt(variance)[:, None]).reshape(rows, -1)
        size = scaled.shape[1]
        upper = qr_factor(np.vstack([np.column_stack([scaled, residuals]), np.eye(size, size + 1)]))
        root = solve_triangular(upper[:size, :size], np.eye(size), check_finite=False)
        estimate = (root @ upper[:size, size]).reshape(-1, parts)
        left = (root**2).sum(axis=1).reshape(-1, parts)
        fixed = (1 - left).sum(axis=1)  # how many of a group's parts the residuals fix
        found, chosen = estimate * np.sqrt(variance)[:, None], live
        significant = (estimate**2 / left).sum(axis=1) > SIGNIFICANT_CHI2
        variance = variance * (estimate**2).sum(axis=1) / np.maximum(fixed, 1e-12)
        live, variance = live[fixed > IRRELEVANT], variance[fixed > IRRELEVANT]
    out = np.zeros((groups, parts))
    out[chosen[significant]] = found[significant]
    return out
