"""A Cole spectrum in each cell."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from eitopt import EitError
from eitopt.plugin import Array, Map, Matrix, Space, positive

NAMES = "resistivity", "share", "corner", "alpha"


@dataclass(frozen=True)
class Cole:
    """A Cole curve in each cell: resistivity · (1 - share + share / (1 + (i f / corner)^alpha)).

    It is for a sum of problems at several frequencies, and gives the result's `spectrum` and the
    four parameters as fields. They are fitted as the logs of the resistivity and the corner, and
    the logits of the others.

    Attributes:
        varying: Which have a value for each cell. The others have one for the whole body.
        share: To start from.
        corner: To start from, in Hz. By default in the middle of the data's frequencies.
        alpha: To start from.
    """

    varying: Sequence[str] = NAMES[:2]
    share: float = 0.3
    corner: float | None = None
    alpha: float = 0.7

    def __post_init__(self) -> None:
        if isinstance(self.varying, str) or set(self.varying) - set(NAMES):
            raise EitError(f"varying must be a list from {', '.join(NAMES)}, not {self.varying!r}")
        if max(positive(self.share, "share"), positive(self.alpha, "alpha")) >= 1:
            raise EitError("share and alpha must start between 0 and 1")
        positive(self.corner or 1, "corner")

    def bind(self, space: Space) -> Map:
        check_spectral(space, "cole", least=2)
        volumes, hertz = space.mesh.volumes, space.frequencies[:, None]
        c, corner = len(volumes), self.corner or np.exp(np.log(hertz).mean())
        onto = [
            sparse.eye_array(c, format="csr")
            if name in self.varying
            else sparse.csr_array(np.ones((c, 1)))
            for name in NAMES
        ]
        sizes = [each.shape[1] for each in onto]

        def parameters(x: Array) -> list[Array]:
            logs = [
                each @ own
                for each, own in zip(onto, np.split(x, np.cumsum(sizes)[:-1]), strict=True)
            ]
            return [
                back(each) for back, each in zip((np.exp, special.expit) * 2, logs, strict=True)
            ]

        def conductivity(x: Array) -> Array:
            resistivity, share, corner, alpha = parameters(x)
            return 1 / (resistivity * (1 - share + share / (1 + (1j * hertz / corner) ** alpha)))

        def derivative(x: Array) -> Matrix:
            (resistivity, share, corner, alpha), gamma = parameters(x), conductivity(x)
            logs = alpha * np.log(1j * hertz / corner)
            relaxed = 1 / (1 + np.exp(logs))
            by_share = gamma**2 * resistivity * share * (1 - relaxed)
            slopes = (
                -gamma,
                by_share * (1 - share),
                -by_share * relaxed * alpha,
                by_share * relaxed * logs * (1 - alpha),
            )
            return sparse.block_array(
                [
                    [
                        sparse.diags_array(slope[row]) @ each
                        for slope, each in zip(slopes, onto, strict=True)
                    ]
                    for row in range(len(hertz))
                ],
                format="csr",
            )

        def stacked(*values: float) -> Array:
            return np.repeat(values, sizes)

        share = special.logit(self.share)
        start = stacked(0, share, np.log(corner), special.logit(self.alpha))
        first = np.log(np.abs(conductivity(start)[0]) / space.start)
        start[: sizes[0]] = first if sizes[0] > 1 else np.average(first, weights=volumes)
        per_cell = np.sqrt(volumes.sum() / volumes)  # as in p0
        return Map(
            start=start,
            conductivity=conductivity,
            derivative=derivative,
            lower=stacked(-np.log(space.upper), -7, np.log(hertz.min() / 1e3), -3),
            upper=stacked(-np.log(space.lower), 4, np.log(hertz.max() * 1e3), 4),
            scale=np.concatenate([per_cell if size > 1 else [1.0] for size in sizes]),
            describe=lambda x: {"images": dict(zip(NAMES, parameters(x), strict=True))},
        )


def check_spectral(space: Space, name: str, least: int) -> None:
    """Refuse data that have no spectrum."""
    if space.phase is None or len(space.frequencies) < least:
        raise EitError(
            f"{name} needs complex data at {least} or more stated frequencies: add up a problem "
            "for each, as in sum(ProblemFit(model, recording.frame(frequency=i)) for i in …)"
        )
