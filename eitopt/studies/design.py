"""Bayesian experimental design: the current patterns and the frequencies that tell the most."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, frozen, positive, real, whole
from eitopt.calibration.sensitivity import Sensitivity
from eitopt.errors import EitError
from eitopt.forward.conductivity import Conductivity, on_cells
from eitopt.forward.model import Model, checked
from eitopt.geometry.anatomy import tissue_name
from eitopt.inference import prior as priors
from eitopt.measurements import transfer
from eitopt.measurements.protocols import Protocol
from eitopt.problems.control import Control
from eitopt.threads import one_thread
from eitopt.tissues.library import inner_tissues, library_of, named

_MOST_MODES, _LEAST_SIGNAL = 300, 1e-3  # of the prior that are kept; their signal over the noise
_PASSES = 4  # how often each choice is exchanged for a better one
_STARTS, _STEPS = 24, 8  # of the ascent to a pattern, which has many local maxima


@one_thread()
def design_patterns(
    model: Model,
    conductivity: Conductivity,
    *,
    current: float,
    noise: float,
    count: int | None = None,
    total_current: float | None = None,
    prior: Any = 0.2,
    length: float | None = None,
) -> Protocol:
    """Choose the most informative current patterns, for a device that reads every electrode.

    They are D-optimal: they maximize ½ ln det(I + J Γ Jᵀ / noise²), the information on ln σ about
    the given body. Each pattern in turn is exchanged for the best one that the limits allow.

    Args:
        model: The forward model.
        conductivity: The body as it is expected, in S/m. Of a complex one, the magnitude counts.
        current: The limit on each electrode's current, in A.
        noise: Standard deviation of each voltage, in V.
        count: How many patterns. By default one less than the electrodes.
        total_current: A limit on the sum of all currents that enter, in A.
        prior: The standard deviation of ln σ: a number, (c,), or a function of points.
        length: Its correlation length in m. By default 4 % of the body's size.
    """
    mesh = checked(model, "a design").mesh
    m, body = len(mesh.electrodes), on_cells(mesh, conductivity)
    count, current = whole(m - 1 if count is None else count, "count"), positive(current, "current")
    total = m * current if total_current is None else positive(total_current, "total_current")
    deviation = real(mesh.average(prior) if callable(prior) else prior, "prior")
    if (
        body.ndim > 1
        or deviation.shape not in ((), body.shape)
        or not deviation.max() > 0 <= deviation.min()
    ):
        raise EitError(
            f"a design needs a scalar body, and a prior of one or {len(body)} deviations"
        )
    length = 0.04 * mesh.size if length is None else length
    field = priors.field_of(priors.prior("matern", length=length), mesh)
    magnitudes = Model(mesh, np.abs(model.contact_impedance))
    J = Sensitivity(magnitudes, Control(np.abs(body)), "current").by_cells() * deviation
    values, vectors = np.linalg.eigh(field.seen_through(J) / positive(noise, "noise") ** 2)
    kept = np.clip(np.sum(values * count * m * current**2 > _LEAST_SIGNAL), 1, _MOST_MODES)
    modes = transfer.from_pairs((vectors[:, -kept:] * np.sqrt(np.abs(values[-kept:]))).T)

    # At a vertex of the limits, the currents are these in some order.
    entering = np.clip(total - current * np.arange(m // 2), 0, current)
    levels = np.concatenate([-entering, np.zeros(m % 2), entering[::-1]])
    rng, patterns = np.random.default_rng(0), np.zeros((count, m))
    information = np.eye(kept)
    for index in np.tile(np.arange(count), _PASSES):
        seen = modes @ patterns[index]
        information -= seen @ seen.T
        covariance = np.linalg.inv(information)
        slope = np.tensordot(modes, np.tensordot(covariance, modes, 1), ([0, 1], [0, 1]))
        trials = rng.normal(size=(_STARTS, m))
        for _ in range(_STEPS):  # a convex function rises from vertex to vertex
            trials = levels[(trials @ slope).argsort(axis=1).argsort(axis=1)]
        trials = np.vstack([patterns[index], trials])
        seen = (modes @ trials.T).transpose(2, 0, 1)
        best = np.linalg.slogdet(np.eye(m) + seen.mT @ covariance @ seen)[1].argmax()
        patterns[index] = trials[best]
        information += seen[best] @ seen[best].T
    return Protocol(frozen(patterns))


def design_frequencies(
    candidates: ArrayLike,
    count: int,
    tissue: str,
    *,
    tissues: Any = None,
    current: ArrayLike = 1.0,
    precision: float = 0.01,
) -> Array:
    """Choose the `count` frequencies that best tell one tissue from the library's others.

    They minimize the Bhattacharyya bound on confusing them, by the shape of the spectrum alone.

    Args:
        candidates: In Hz.
        count: How many to choose.
        tissue: Its name in the library.
        tissues: The library, as in `find_tissue`.
        current: The limit at each candidate, in any unit. The noise counts for less where it is
            high.
        precision: With which a lesion's log admittivity is known, at the highest of those limits.
    """
    hertz, library = np.ravel(real(candidates, "candidates")), library_of(tissues)
    limits, target = real(current, "current"), named(library, tissue)
    if limits.shape not in ((), hertz.shape) or not (np.append(limits, hertz) > 0).all():
        raise EitError("the candidates must be positive, with one positive current or one for each")
    if whole(count, "count") > len(hertz):
        raise EitError(f"{count} frequencies need as many candidates")
    library = inner_tissues(library, tissue_name(tissue))
    noise = positive(precision, "precision") * limits.max() / limits + 0 * hertz

    def confusion(chosen: list[int]) -> float:
        def moments(each: Any) -> tuple[Array, Array]:
            logs = np.log(each.admittivity(hertz[chosen]))
            parts = np.hstack([logs.real, logs.imag])
            level = np.repeat([10.0, 0], len(chosen))  # which tells nothing
            return parts.mean(axis=0), np.cov(parts.T, ddof=0) + np.outer(level, level) + np.diag(
                np.tile(noise[chosen], 2) ** 2
            )

        (mean, own), total = moments(target), 0.0
        for other, theirs in (moments(each) for each in library.values() if each is not target):
            sizes = np.linalg.slogdet([(own + theirs) / 2, own, theirs])[1]
            distance = (mean - other) @ np.linalg.solve(own + theirs, mean - other) / 4
            total += np.exp(-distance - sizes @ [2, -1, -1] / 4)
        return total

    chosen: list[int] = []
    for _ in range(_PASSES * count):  # greedily, and then each is exchanged in turn
        chosen = chosen[len(chosen) == count :]
        chosen = min(
            ([*chosen, new] for new in range(len(hertz)) if new not in chosen), key=confusion
        )
    return np.sort(hertz[chosen])
