"""Gaussian conditioning: what data r = J x + e say of x.

With the prior x ~ N(0, w Γ) and errors e ~ N(0, E), the posterior has

    mean = w Γ Jᵀ K⁻¹ r,    covariance = w Γ - w² Γ Jᵀ K⁻¹ J Γ,    K = w J Γ Jᵀ + E.

The work is done in the space of the data, so no matrix over pairs of unknowns is formed.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from eitopt.arrays import Array
from eitopt.threads import threads_for


class Conditioning:
    """The Gaussian posterior of x given data r = J x + e, for a prior x ~ N(0, w Γ) with any w.

    It works in the *modes* of the data, in which the errors are white and the signal is diagonal.

    Args:
        cross: Γ Jᵀ, (n, rows).
        signal: J Γ Jᵀ.
        errors: E. By default it is the identity.
        faintest: Modes whose signal is below this fraction of the strongest are left out.

    Attributes:
        strengths: (modes,) the variance of each mode's signal over that of its error, ascending.
        modes: (rows, modes), such that r @ modes are the data in them.
        images: (modes, n) Γ Jᵀ in the modes.
    """

    def __init__(
        self, cross: Array, signal: Array, errors: Array | None = None, faintest: float = 0.0
    ) -> None:
        with threads_for(cross.size * len(signal)):
            strengths, modes = linalg.eigh(signal, errors)
            kept = (strengths := np.maximum(strengths, 0)) >= faintest * strengths[-1]
            self.strengths, self.modes = strengths[kept], modes[:, kept]
            self.images = self.modes.T @ cross.T

    def gains(self, factor: ArrayLike = 1.0) -> Array:
        """Give the (..., modes) share of each of the `images` for a unit of data in its mode."""
        w = np.asarray(factor)[..., None]
        return w / (1 + w * self.strengths)

    def mean(self, data: Array, factor: ArrayLike = 1.0) -> Array:
        """Give the (..., n) posterior mean for (..., rows) `data`."""
        return data @ self.modes * self.gains(factor) @ self.images

    def deviations(self, draws: Array, data: Array) -> Array:
        """Turn (k, n) `draws` of the prior into draws of the posterior, less its mean.

        This is Matheron's rule. `data` are (k, rows) draws of J x + e, one for each x.
        """
        return draws - self.mean(data)
