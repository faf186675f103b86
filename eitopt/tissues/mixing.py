"""The admittivity of a cell that several tissues share."""

import numpy as np

from eitopt.arrays import Array

_STEPS = 12  # of Newton's method, which needs about five at a contrast of 100


def mixed(fractions: Array, logs: Array, dimension: int) -> tuple[Array, Array]:
    """Mix tissues by Bruggeman's rule, which is exact for a few small balls of one in another.

    The mixture's γ solves Σ fraction (γ_k - γ) / (γ_k + (d - 1) γ) = 0.

    Args:
        fractions: (c, k) of each cell's volume.
        logs: (k, F) ln γ_k at each frequency, or (c, k, F) if those vary from cell to cell.
        dimension: d.

    Returns:
        (c, F) ln γ, and (c, k) its derivatives by each ln γ_k, as their mean over the frequencies.
    """
    mixture = np.sum(fractions[..., None] * logs, axis=1)
    for _ in range(_STEPS):
        ratios = np.exp(logs - mixture[:, None])
        weights = fractions[..., None] / (ratios + dimension - 1)
        slopes = dimension * weights * ratios / (ratios + dimension - 1)
        step = np.sum(weights * (ratios - 1), axis=1) / slopes.sum(axis=1)
        mixture = mixture + step / np.maximum(np.abs(step), 1)
        if np.abs(step).max() < 1e-6:
            break
    return mixture, (slopes / slopes.sum(axis=1, keepdims=True)).real.mean(axis=2)
