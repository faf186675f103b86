"""The Gaussian model of a sweep's data, linearized about one state of the body.

The prior of the unknowns is a mean and a sum of independent terms. Each term is a product of
patterns in space and patterns in the spectrum, with Gaussian coefficients of one variance. The real
and imaginary parts of the data at all frequencies are called their *parts*.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from eitopt.arrays import Array
from eitopt.inference.conditioning import Conditioning
from eitopt.inference.evidence import Component, Evidence, Limits, estimate_variances, evidence_at
from eitopt.threads import threads_for
from eitopt.tissues.body import Unknowns

# A pattern is left out if its signal has less than this fraction of the noise's variance.
_LEAST_SIGNAL = 0.3
_GROWTH = 3.0  # how much an estimated variance may still grow, for the choice of the patterns


class PriorTerm(NamedTuple):
    """One independent part of the prior.

    Attributes:
        family: The family of unknowns that it varies.
        spatial: (count, count) the covariance of those unknowns, for a variance of 1.
        spectral: (F, q) the complex patterns over the frequencies.
        limits: Those of its variance. By default that is fixed at 1.
    """

    family: str
    spatial: Array
    spectral: Array
    limits: Limits = (1, 1, 1)


class LinearFit:
    """The data as a sum of independent Gaussian components, in the few rows that those can move.

    Args:
        jacobians: For each family, (F, rows, count).
        residual: (F, rows) the data, less the model's prediction for the unknowns `x`.
        x: The unknowns about which the model is linearized.
        prior: The prior's mean, and its terms by name.
        whitening: Takes the data's parts to independent ones whose noise has a variance of 1.
        variances: The estimates so far of the terms' variances.

    Attributes:
        evidence: With the variances that the data make likeliest.
    """

    def __init__(
        self,
        jacobians: Unknowns,
        residual: Array,
        x: Unknowns,
        prior: tuple[Unknowns, dict[str, PriorTerm]],
        whitening: Array,
        variances: Mapping[str, Any],
    ) -> None:
        self._jacobians, self._whitening, (self.mean, self.terms) = jacobians, whitening, prior
        scales, self._patterns, blocks = {}, {}, {}
        for name, term in self.terms.items():
            least, usual, most = term.limits
            scales[name] = np.clip(_GROWTH * max(variances.get(name, usual), usual), least, most)
            self._patterns[name] = modes, kept = self._visible(term, scales[name])
            blocks[name] = self._columns(term.family, modes, term.spectral, kept)
        ends = np.cumsum([each.shape[1] for each in blocks.values()])
        self._matrix = np.hstack(list(blocks.values()), dtype=float)
        sizes = np.repeat(np.sqrt(list(scales.values())), np.diff(ends, prepend=0))
        with threads_for(self._matrix.size * len(sizes)):
            gram = self._matrix.T @ self._matrix * np.outer(sizes, sizes)
            root, order, rank, _ = linalg.lapack.dpstrf(gram, tol=_LEAST_SIGNAL / 10)
        self._pivots = order[:rank] - 1
        root = np.triu(root[:rank]) / sizes[order - 1]
        self._root, factors = root[:, :rank], np.split(root[:, np.argsort(order)], ends[:-1], 1)
        self.components = {
            name: Component(factor, term.limits)
            for (name, term), factor in zip(self.terms.items(), factors, strict=True)
        }
        self.data, self._leftover = self._projected(residual, x, self.mean)
        self.evidence = estimate_variances(
            self.data, self.components, variances, leftover=self._leftover
        )

    def corrected(self, residual: Array, x: Unknowns) -> "LinearFit":
        """Give the same model, made exact at other unknowns `x`, which leave this `residual`."""
        other = copy(self)
        other.data, other._leftover = self._projected(residual, x, self.mean)  # noqa: SLF001
        other.evidence = other.given({})
        return other

    def step(self, residual: Array, x: Unknowns, trust: float) -> tuple[Unknowns, float]:
        """Give the next unknowns after `x`, and the χ² that they leave if the model is linear.

        With a `trust` of 1 they are the posterior mean. With less, what the data hardly determine
        goes only that fraction of the way there, as in Levenberg and Marquardt's method.
        """
        start = {name: each + trust * (self.mean[name] - each) for name, each in x.items()}
        data, leftover = self._projected(residual, x, start)
        variances = {name: trust * self.evidence.variances[name] for name in self.terms}
        evidence = evidence_at(data, self.components, variances | {"noise": 1.0}, leftover)
        for name, term in self.terms.items():
            start[term.family] += self.change(name, evidence)
        return start, leftover[0] + float(np.sum(evidence.weighted_residual**2))

    def _projected(self, residual: Array, x: Unknowns, start: Unknowns) -> tuple[Array, Any]:
        """Give what the unknowns `start` leave of the data: in the rows, and as a χ² outside."""
        for name, J in self._jacobians.items():
            residual = residual + np.einsum("frn,nf->fr", J, x[name] - start[name])
        white = self.whitened(residual)
        products = (white @ self._matrix)[self._pivots]
        data = linalg.solve_triangular(self._root, products, trans="T")
        return data, (float(white @ white - data @ data), 0)

    def whitened(self, values: Array) -> Array:
        """Turn (F, rows, ...) complex `values` into (parts · rows, ...) with a noise of 1."""
        parts = parts_of(values, axis=0)[: len(self._whitening)]
        white = self._whitening.astype(parts.dtype) @ parts.reshape(len(parts), -1)
        return white.reshape(-1, *values.shape[2:])

    def given(self, variances: Mapping[str, float]) -> Evidence:
        """Give the evidence for other `variances` of some terms."""
        variances = self.evidence.variances | dict(variances)
        return evidence_at(self.data, self.components, variances, self._leftover)

    def change(self, name: str, evidence: Evidence) -> Array:
        """Give the (count, F) posterior mean of one term."""
        modes, kept = self._patterns[name]
        coefficients = np.zeros(kept.shape)
        coefficients[kept] = evidence.mean(name)
        return modes @ coefficients.T @ self.terms[name].spectral.T

    def response(self, data: Array, family: str) -> Array:
        """Give the (count, F) change of a family's posterior mean for a change of the `data`."""
        moved = replace(self.evidence, weighted_residual=self.evidence.precision @ data)
        own = [name for name, term in self.terms.items() if term.family == family]
        return np.sum([self.change(name, moved) for name in own], axis=0)

    def loadings(self, name: str) -> Array:
        """Give the (count, 2F, n) derivative of a term's parts by its n coefficients."""
        modes, kept = self._patterns[name]
        spectral, spatial = np.nonzero(kept)
        return modes[:, None, spatial] * parts_of(self.terms[name].spectral, 0)[:, spectral]

    def effects(self, family: str, spatial: Array, spectral: Array) -> Array:
        """Give the (rows, q, k) change of the `data` for (count, k) times (F, q) patterns."""
        kept = np.ones((spectral.shape[1], spatial.shape[1]), bool)
        columns = self._columns(family, spatial, spectral, kept)
        with threads_for(columns.size * len(self.data)):
            return (self._basis @ columns).reshape(-1, *kept.shape)

    @cached_property
    def _basis(self) -> Array:
        """The orthonormal rows that take the whitened data to `data`."""
        pivots = self._matrix[:, self._pivots].T
        return linalg.solve_triangular(self._root, pivots, trans="T").astype(np.float32)

    def _visible(self, term: PriorTerm, variance: float) -> tuple[Array, Array]:
        """Give a term's (count, k) modes that the data see, and a (q, k) mask of their spectra."""
        J = self._jacobians[term.family].mean(axis=0, dtype=complex)
        gains = np.sum(self.whitened(term.spectral[:, None]) ** 2, axis=0)
        if J.shape[1] < len(J):  # few unknowns, which are all kept
            values, vectors = np.linalg.eigh(term.spatial)
            modes = vectors * np.sqrt(np.maximum(values, 0))
            strengths = np.mean(np.abs(self._jacobians[term.family] @ modes) ** 2, 0).sum(axis=0)
        else:
            cross = term.spatial @ J.real.T
            seen = Conditioning(cross, J.real @ cross, faintest=1e-14)
            strengths, modes = seen.strengths, seen.images.T / np.sqrt(seen.strengths + 1e-300)
        kept = variance * np.outer(gains, strengths) > _LEAST_SIGNAL
        kept[:, strengths.argmax()] = True
        return modes[:, kept.any(axis=0)], kept[:, kept.any(axis=0)]

    def _columns(self, family: str, spatial: Array, spectral: Array, kept: Array) -> Array:
        seen = self._jacobians[family] @ spatial.astype(np.complex64)
        patterns = spectral.T.astype(np.complex64)[..., None, None]
        return np.hstack(
            [self.whitened(seen[..., own] * each) for each, own in zip(patterns, kept, strict=True)]
        )


def parts_of(values: Array, axis: int = -1) -> Array:
    """Put the real parts of the `values` before their imaginary parts, along an axis."""
    return np.concatenate([values.real, values.imag], axis=axis)


def from_parts(parts: Array) -> Array:
    """Turn (2F, q) real and imaginary parts into (F, q) complex values."""
    real, imaginary = np.split(parts, 2)
    return real + 1j * imaginary
