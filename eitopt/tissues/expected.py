"""What spectra are expected: those of a library's tissues, or any that are smooth.

A spectrum here is ln of the admittivity at a sweep's frequencies. Its *level* is the mean of its
real part, and its *shape* is what remains without that.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from eitopt.arrays import Array
from eitopt.geometry.anatomy import LESION
from eitopt.tissues.library import Tissue, inner_tissues, skin_of
from eitopt.tissues.linear import from_parts, parts_of

_DIRECTIONS = 5  # of the spectra's shapes: a Cole curve has three, and mixtures of them a few more
_FLOOR = 0.003  # how well a Cole curve fits a tissue
_SMOOTH = 0.3, 1.5  # the deviation of an unknown spectrum, and its correlation length in ln f
_NAMED_LEVEL, _UNKNOWN_LEVEL = 0.5, 1.5  # deviations; a label also holds some of other tissues
_SKIN = 0.15  # how well a Cole curve fits skin
ALIKE = 0.8
"""Tissues whose levels differ by less than this look alike in an image."""


class Normal(NamedTuple):
    """A Gaussian distribution of spectra, given by its (F,) mean and (2F, 2F) covariance."""

    mean: Array
    covariance: Array

    @property
    def patterns(self) -> Array:
        """The (F, q) independent complex patterns with this covariance, the strongest first."""
        values, vectors = np.linalg.eigh(self.covariance)
        return from_parts((vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1])


@dataclass(frozen=True, eq=False)
class SpectrumPrior:
    """The spectra that a body may have.

    Attributes:
        frequencies: (F,) in Hz.
        skin: (samples, F) those of skin.
        library: For each tissue under the skin, (samples, F). If it is empty, any smooth spectrum
            is expected.
        sought: The tissue that is looked for, and so is no part of a healthy body.
        outer: Like `library`, for the tissues that only an anatomy can bring in, such as muscle.
    """

    frequencies: Array
    skin: Array
    library: Mapping[str, Array]
    sought: str = ""
    outer: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, library: Mapping[str, Tissue], sought: str, frequencies: Array) -> "SpectrumPrior":
        """Take the spectra of a `library`."""
        logs = {name: np.log(each.admittivity(frequencies)) for name, each in library.items()}
        inner = {name: logs.pop(name) for name in inner_tissues(library, sought)}
        return cls(
            frequencies, np.log(skin_of(library).admittivity(frequencies)), inner, sought, logs
        )

    @cached_property
    def level(self) -> Array:
        """The (2F, 2F) covariance of a spectrum that varies in its level alone, by 1."""
        return square(parts_of(np.ones((len(self.frequencies), 1)), axis=0))

    @cached_property
    def variation(self) -> Array:
        """The (2F, 2F) covariance of the shapes of all healthy tissues together."""
        if self.library:
            return self.covariance(shape_of(self._healthy))
        logs = np.log(self.frequencies)
        kernel = _SMOOTH[0] ** 2 * np.exp(-(((logs[:, None] - logs) / _SMOOTH[1]) ** 2) / 2)
        centered = np.eye(len(logs)) - 1 / len(logs)
        return linalg.block_diag(centered @ kernel @ centered, kernel)

    @cached_property
    def shapes(self) -> Array:
        """The (F, q) main patterns of that variation."""
        count = min(_DIRECTIONS + 2 * (not self.library), len(self.variation) - 1)
        return Normal(self.skin[0], self.variation).patterns[:, :count]

    def covariance(self, samples: Array) -> Array:
        """Give the (2F, 2F) covariance of some (samples, F) spectra."""
        away = parts_of(samples - samples.mean(axis=0))
        return square(away.T) / max(len(away) - 1, 1) + _FLOOR**2 * np.eye(away.shape[1])

    def like(self, samples: Array) -> Normal:
        """Predict a new spectrum of the tissue that has these `samples`.

        A tissue with few samples borrows its variation from the whole library.
        """
        count, usual = len(samples), self.variation + _NAMED_LEVEL**2 * self.level
        covariance = (count * self.covariance(samples) + usual) / (count + 1)
        return Normal(samples.mean(axis=0), covariance * (1 + 3 / count))

    def tissue(self, name: str, seen: Array) -> Normal:
        """Give the prior of the tissue of this name, whose spectrum is about as `seen`."""
        wide = 2 * self.variation + _UNKNOWN_LEVEL**2 * self.level
        if not self.library:
            return Normal(seen, wide)
        if name == LESION:
            own = self.like(self.library[self.sought])
            return Normal(own.mean, 2 * own.covariance + 2 * self.variation)
        if name in (known := {**self.library, **self.outer}):
            own = self.like(known[name])
            return Normal(own.mean, own.covariance + _NAMED_LEVEL**2 * self.level)
        weights = special.softmax(-((mean_level(self._healthy) - mean_level(seen)) ** 2) / 2)
        shapes = shape_of(self._healthy)
        away = parts_of(shapes - weights @ shapes).T * np.sqrt(weights)
        covariance = 2 * square(away) + wide - 2 * self.variation + _FLOOR**2 * np.eye(len(wide))
        return Normal(mean_level(seen) + weights @ shapes, covariance)

    def skin_over(self, beneath: Array) -> Normal:
        """Give the prior of the skin's spectrum, less that of the tissue `beneath` it.

        Its mean is zero, so that it holds a body without skin too.
        """
        away = parts_of(self.skin - beneath).T
        moments = square(away) / len(self.skin) + _NAMED_LEVEL**2 * self.level
        return Normal(0 * beneath, moments + _SKIN**2 * np.eye(len(away)))

    @cached_property
    def _healthy(self) -> Array:
        return np.vstack([each for name, each in self.library.items() if name != self.sought])


def mean_level(spectra: Array) -> Array:
    """Give the levels of (..., F) spectra."""
    return spectra.real.mean(axis=-1)


def shape_of(spectra: Array) -> Array:
    """Give the shapes of (..., F) spectra."""
    return spectra - mean_level(spectra)[..., None]


def square(factor: Array) -> Array:
    """Give the covariance that a `factor` is the root of."""
    return factor @ factor.T
