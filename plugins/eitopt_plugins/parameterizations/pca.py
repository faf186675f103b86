"""The leading principal components of sample conductivities."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from eitopt import EitError, Mesh
from eitopt.plugin import Array, Map, Space, positive, whole


@dataclass(frozen=True, eq=False)
class Basis:
    """σ = mean + modes ξ, where ξ has unit variance over the samples.

    Attributes:
        mean: (c,) in S/m.
        modes: Φ, (c, components) in S/m, orthogonal in L².
        variances: Of all components, kept or not, in (S/m)², in descending order.
        weights: (c,) each cell's fraction of the body.
    """

    mean: Array
    modes: Array
    variances: Array
    weights: Array

    def coefficients(self, conductivity: Array) -> Array:
        """Find the coefficients ξ whose conductivity is nearest, in L², to the given (c,) one."""
        moments = (self.weights * (conductivity - self.mean)) @ self.modes
        return moments / self.variances[: len(moments)]


@dataclass(frozen=True, eq=False)
class Pca:
    """The leading principal components of random circles or balls, or of your own samples.

    Give at most one of `components`, `variance` and `rule`; the default is `variance=0.85`.

    Attributes:
        components: How many to keep.
        variance: The portion of the variance to keep, in (0, 1].
        rule: "kaiser" keeps the components above the mean variance; "scree" those up to where the
            accumulated portion bends most.
        samples: Your own, (s, c) in S/m; or how many of the paper's to draw. Each of those has 1
            to 7 circles with radii up to 0.3 of the body's.
        background: Of the drawn samples in S/m. By default their mean is the run's start.
        contrast: The circles' conductivity over the background's.
        seed: Of the draws.
    """

    components: int | None = None
    variance: float | None = None
    rule: Literal["kaiser", "scree"] | None = None
    samples: int | ArrayLike = 500
    background: float | None = None
    contrast: float = 2.0
    seed: int = 0

    def __post_init__(self) -> None:
        if sum(size is not None for size in (self.components, self.variance, self.rule)) > 1:
            raise EitError("give pca only one of components, variance and rule")
        if self.components is not None:
            whole(self.components, "components")
        if self.variance is not None and positive(self.variance, "variance") > 1:
            raise EitError(f"variance is a portion of at most 1, not {self.variance}")
        if self.rule not in (None, "kaiser", "scree"):
            raise EitError(f"rule must be 'kaiser' or 'scree', not {self.rule!r}")
        if self.background is not None:
            positive(self.background, "background")
        positive(self.contrast, "contrast")
        whole(self.seed, "seed", least=0)

    def basis(self, mesh: Mesh, level: float = 1.0) -> Basis:
        """Give the components on a `mesh`. Without a background, `level` is the samples' mean."""
        weights = mesh.volumes / mesh.volumes.sum()
        samples = self._samples(mesh, level, weights)
        mean = samples.mean(axis=0)
        Y = (samples - mean) / np.sqrt(len(samples) - 1)
        variances, vectors = linalg.eigh(Y * weights @ Y.T)
        rank = np.sum(variances > max(1e-12 * variances[-1], 1e-24 * mean.max() ** 2))
        if not rank:
            raise EitError("the samples of pca are all the same")
        variances, vectors = variances[::-1][:rank], vectors[:, ::-1]
        return Basis(mean, Y.T @ vectors[:, : self._size(variances)], variances, weights)

    def bind(self, space: Space) -> Map:
        basis = self.basis(space.mesh, space.level)

        def derivative(xi: Array) -> Array:
            slope = space.confine(basis.mean + basis.modes @ xi)[1]
            return basis.modes if slope.min() == 1 else slope[:, None] * basis.modes

        return Map(
            start=basis.coefficients(space.scalar_start),
            conductivity=lambda xi: space.confine(basis.mean + basis.modes @ xi)[0],
            derivative=derivative,
            mean=0.0,
        )

    def _size(self, variances: Array) -> int:
        portion = np.cumsum(variances) / variances.sum()
        if self.components is not None:
            if self.components > len(variances):
                raise EitError(f"these samples have only {len(variances)} components")
            return self.components
        if self.rule == "kaiser":
            return max(int(np.sum(variances > variances.mean())), 1)
        if self.rule == "scree":
            chord = np.linspace(portion[0], 1, len(portion))
            return int(np.argmax(portion - chord)) + 1
        return int(np.searchsorted(portion, (self.variance or 0.85) - 1e-12)) + 1

    def _samples(self, mesh: Mesh, level: float, weights: Array) -> Array:
        if np.ndim(self.samples):
            samples = np.asarray(self.samples, dtype=float)
            if samples.shape[1:] != weights.shape or len(samples) < 2:
                raise EitError(f"samples must be (2 or more, {len(weights)}), not {samples.shape}")
            if not np.isfinite(samples).all():
                raise EitError("the samples of pca must be finite")
            return samples
        rng = np.random.default_rng(self.seed)
        low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
        covered = np.zeros((whole(self.samples, "samples", least=2), len(weights)))
        counts = rng.integers(1, 8, len(covered))
        radii = 0.3 * np.max(high - low) / 2 * (1 - rng.random(counts.sum()))
        # Drawn in space and not among the cells, so that every mesh gets the same circles.
        centers = np.empty((0, mesh.dimension))
        while len(centers) < len(radii):
            drawn = rng.uniform(low, high, (len(radii), mesh.dimension))
            centers = np.vstack([centers, drawn[mesh.locate(drawn) >= 0]])
        rows, cells = np.repeat(np.arange(len(covered)), counts), mesh.centers.T.copy()
        for row, center, radius in zip(rows, centers, radii, strict=False):
            covered[row, np.sum((cells - center[:, None]) ** 2, axis=0) <= radius**2] = 1
        relative = 1 + (self.contrast - 1) * covered
        return relative * (self.background or level / (relative.mean(axis=0) @ weights))
