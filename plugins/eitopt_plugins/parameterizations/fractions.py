"""A mixture of known tissues in each cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, special

from eitopt import EitError
from eitopt.plugin import Array, Map, Matrix, Space, library_of, named
from eitopt_plugins.parameterizations.cole import check_spectral

_FARTHEST = 3.0  # standard deviations of a tissue from its library's mean


@dataclass(frozen=True, eq=False)
class Fractions:
    """Each cell's admittivity as a mean of tissues' spectra, weighted by fractions that sum to 1.

    That is the fraction method of Malone et al. (2014). It is for a sum of problems at several
    frequencies, and gives the result's `spectrum`, and each tissue's fraction as a field.

    Attributes:
        names: The tissues, with the commonest first.
        tissues: The library, as in `find_tissue`.
        fit_spectra: Whether this body's own spectrum of each tissue is fitted too, within the
            variation of the library's samples. If not, it is their geometric mean.
    """

    names: Sequence[str] = ("fat", "gland", "carcinoma")
    tissues: Any = None
    fit_spectra: bool = True

    def __post_init__(self) -> None:
        if isinstance(self.names, str) or len(set(self.names)) < max(len(self.names), 2):
            raise EitError(f"names must be two or more different tissues, not {self.names!r}")

    def bind(self, space: Space) -> Map:
        check_spectral(space, "fractions", least=1)
        library, volumes = library_of(self.tissues), space.mesh.volumes
        logs = [np.log(named(library, name).admittivity(space.frequencies)) for name in self.names]
        modes = [_modes(each)[:, : 3 * self.fit_spectra] for each in logs]
        c, n = len(volumes), len(volumes) * (len(logs) - 1)
        ends = n + np.cumsum([0, *(each.shape[1] for each in modes)])

        def parts(x: Array) -> tuple[Array, Array]:
            """Give the (tissues, c) fractions, as a softmax, and the (F, tissues) spectra."""
            own = zip(logs, modes, np.split(x, ends)[1:], strict=False)
            spectra = np.exp([each.mean(axis=0) + mode @ xi for each, mode, xi in own]).T
            return special.softmax(np.vstack([np.zeros(c), x[:n].reshape(-1, c)]), axis=0), spectra

        def conductivity(x: Array) -> Array:
            fractions, spectra = parts(x)
            return spectra @ fractions

        def derivative(x: Array) -> Matrix:
            fractions, spectra = parts(x)
            rows = []
            for row, values in enumerate(spectra):
                by_logits = fractions[1:] * (values[1:, None] - values @ fractions)
                by_modes = [
                    np.outer(f * value, mode[row])
                    for f, value, mode in zip(fractions, values, modes, strict=True)
                ]
                rows.append(
                    [*map(sparse.diags_array, by_logits), sparse.csr_array(np.hstack(by_modes))]
                )
            return sparse.block_array(rows, format="csr")

        # The start is the first tissue, with as much of the others as gives the body's magnitude.
        levels = np.exp([each[:, 0].real.mean() for each in logs])
        rest = np.clip(
            (space.start - levels[0]) / (levels[1:].mean() - levels[0] + 1e-300), 0.05, 0.9
        )
        logits = np.tile(special.logit(rest) - np.log(len(levels) - 1), len(levels) - 1)
        count = ends[-1] - n
        return Map(
            start=np.append(logits, np.zeros(count)),
            conductivity=conductivity,
            derivative=derivative,
            lower=np.repeat([-12, -_FARTHEST], [n, count]),
            upper=np.repeat([12, _FARTHEST], [n, count]),
            scale=np.append(
                np.tile(np.sqrt(volumes.sum() / volumes), len(levels) - 1), np.ones(count)
            ),
            describe=lambda x: {"images": dict(zip(self.names, parts(x)[0], strict=True))},
        )


def _modes(logs: Array) -> Array:
    """Give the (F, k) principal components of (samples, F) log spectra, at one deviation."""
    centred = (logs - logs.mean(axis=0)) / np.sqrt(max(len(logs) - 1, 1))
    return (
        centred.T @ np.linalg.svd(np.hstack([centred.real, centred.imag]), full_matrices=False)[0]
    )
