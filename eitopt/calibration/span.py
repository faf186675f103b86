"""Data compressed to what they can tell, so that the cost follows the information.

m electrodes give m²/2 pairs, but a fine pattern of current does not reach into the body. With u the
eigenvectors of H, a body moves only a few hundred of the entries u_iᵀ H u_j, the *mode pairs*; each
error of the electrodes adds some m directions. The data are first projected on those. Once the
variances are estimated, the rows in which nothing rises above the noise are dropped too.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import linalg

from eitopt.arrays import Array, robust_deviation
from eitopt.calibration.model_errors import Error
from eitopt.calibration.sensitivity import Sensitivity
from eitopt.inference.evidence import Evidence
from eitopt.inference.prior import field_of, prior
from eitopt.measurements import transfer
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.system import MOST_PAIRS, Span, System, Values
from eitopt.operators import orthonormal, without
from eitopt.threads import threads_for

_BATCHES = 400, 600, 800, 1000, 1200  # where each batch of mode pairs ends
_DRAWS, _GRAIN = 128, 0.03  # images in a batch, and their correlation length over the body's size
_SHALLOW_DEPTH = 0.05  # of the body's size: what lies less deep acts as an error of the electrodes
_LEAST_DIRECTION = 0.03  # of its family's largest: a smaller direction of an error is passed over
_LEAST_NEW_PART = 1e-4  # a direction is new if this much of it lies outside the others
_LEAST_SCORE = 4.0  # the score of a family that the data show: some three standard deviations
_CLIPPED_Z = 30.0  # standard deviations, past which a value says no more in that test
_LEAST_SIGNAL = 1.0  # the variance of a row's signal over that of its noise
_FEWEST_ROWS = 200  # cost too little to be worth narrowing
_MOST_ROWS = 530  # beside the contacts': all that 32 electrodes give, with their gains
_BODY = "image", "contacts", "contact level"


def span_of(at: Sensitivity, data: Measurements, errors: Mapping[str, Error]) -> Span:
    """Find an orthonormal basis of the directions in which the values may change.

    With few electrodes it spans all pairs.

    It starts from the first mode pairs, the level and the contacts. Forward selection adds the
    `errors` that the data show beside those, further mode pairs, and the effects of random images:
    a shallow object needs few of these, and many mode pairs. The basis is large, and is in single
    precision: it only chooses the rows of a `System`, which are then exact.
    """
    values = Values.unweighted(data)
    if len(at.h) <= MOST_PAIRS:
        return Span(at.h, values.on_grid(orthonormal(values.A).T))
    with threads_for(len(values.y) * _BATCHES[0] ** 2):
        pairs = (_unit(values.times(each)) for each in _mode_pairs(at))
        known = _unit(values.times(np.column_stack([at.along(1.0), at.by_contacts])))
        Q = orthonormal(np.hstack([next(pairs), known]), _LEAST_NEW_PART).astype(np.float32)
        y = values.y - values.times(at.h[:, None])[:, 0]
        sources = [pairs, map(values.times, _images(at))]
        for directions in (each.directions for each in errors.values()):
            if directions is not None:
                sizes = np.linalg.norm(directions, axis=0)
                sources.append(
                    iter([values.times(directions[:, sizes > _LEAST_DIRECTION * sizes.max()])])
                )
        families = {each: _Family(next(each), Q) for each in sources}
        while families:
            z = _standardized(y, Q)
            scores = {each: family.score(z) for each, family in families.items()}
            best = families.pop(source := max(scores, key=scores.__getitem__))
            if (score := scores[source]) < _LEAST_SCORE:
                break
            least = max((best.norm / score) ** 0.5, _LEAST_NEW_PART)
            new = orthonormal((best.columns - Q @ (Q.T @ best.columns)).astype(float), least)
            Q = np.vstack([Q.T, new.T], dtype=Q.dtype).T
            if new.size and (batch := next(source, None)) is not None:
                families[source] = _Family(batch, Q)
    return Span(at.h, values.on_grid(Q.T))


def above_noise(whole: System, evidence: Evidence, h: Array, data: Measurements) -> System:
    """Compress `data` to those principal components of the signal that rise above the noise.

    The `evidence` is of the `whole` system: the same data about h, perhaps with other weights.
    Where the model's errors fill very many rows, it keeps those in which the body stands out most.
    """
    if (size := len(evidence.precision)) <= _FEWEST_ROWS and len(h) <= MOST_PAIRS:
        return System(Values(data), gains=True)
    noise, constant = evidence.variances["noise"], None
    with threads_for(size**3):
        # K⁻¹ has the eigenvectors of the signal's covariance, the strongest first.
        values, rows = linalg.eigh(evidence.precision, check_finite=False, driver="evd")
        count = max(np.sum(values * noise < 1 / (1 + _LEAST_SIGNAL)), _FEWEST_ROWS)
        if count > (most := _MOST_ROWS + data.electrodes):
            errors = evidence.covariance(without=_BODY)
            rows = linalg.eigh(errors, evidence.covariance(without=()), check_finite=False)[1]
            # The others hold the errors too, so they count over their own variance.
            rest = (whole.t - whole.T @ h) @ rows[:, most:]
            count, constant = most, whole.constant / noise + rest @ rest
        changes = whole.changes_of(np.linalg.qr(rows[:, :count])[0])
    return System(Values(data), Span(h, changes), constant=constant)


def _mode_pairs(at: Sensitivity) -> Iterator[Array]:
    """Give the (pairs, n) changes of h for the mode pairs, in batches and the largest first."""
    mesh, (values, U) = at.model.mesh, np.linalg.eigh(transfer.from_pairs(at.h))
    U = np.delete(U, np.abs(values).argmin(), axis=1)
    energies, depths = at.energies(U), mesh.clearance(mesh.centers) / mesh.size
    # Their variances under uncorrelated anisotropic changes, as objects act beyond the first order.
    variances = (
        energies.T * ((depths >= min(_SHALLOW_DEPTH, depths.max())) / mesh.volumes) @ energies
    )
    pairs = np.array(np.triu_indices(U.shape[1]))
    pairs = pairs[:, np.argsort(-variances[*pairs], kind="stable")]
    for i, j in np.split(pairs, _BATCHES, axis=1)[:-1]:
        if len(i):
            a, b = U[:, i], U[:, j]
            yield np.concatenate([a[k] * b[k + 1 :] + b[k] * a[k + 1 :] for k in range(len(U))])


def _images(at: Sensitivity) -> Iterator[Array]:
    """Yield the (pairs, n) changes of h for batches of random images, to find their range."""
    mesh, rng = at.model.mesh, np.random.default_rng(0)
    field = field_of(prior("matern", length=_GRAIN * mesh.size), mesh)
    for _ in _BATCHES:
        yield at.by_parameters(at.solution.conductivity[:, None] * field.draw(rng, _DRAWS).T)


class _Family:
    """Some changes F of the values that share one variance, without their part in the basis Q.

    They are scaled so that the longest had the length 1.

    At the variance that a score suggests, one of length √(`norm` / score) is as large as the noise.
    """

    def __init__(self, columns: Array, Q: Array) -> None:
        columns /= np.linalg.norm(columns, axis=0).max() + 1e-300
        self.columns = columns.astype(np.float32)
        self.columns -= Q @ (Q.T @ self.columns)
        gram = self.columns.T @ self.columns
        self._trace, self.norm = gram.trace(), np.linalg.norm(gram) + 1e-300

    def score(self, z: Array) -> float:
        """Give the score test's statistic. For white noise z, |Fᵀ z|² is near the trace of Fᵀ F."""
        return float((np.sum((z.astype(np.float32) @ self.columns) ** 2) - self._trace) / self.norm)


def _standardized(y: Array, Q: Array) -> Array:
    """Give the part of y outside Q, over its robust deviation, with wild values clipped."""
    y = y.astype(Q.dtype)
    for _ in range(30):
        left = y - Q @ (y @ Q)
        deviation = robust_deviation(left) / np.sqrt(max(1 - Q.shape[1] / len(y), 0.01))
        excess = left - np.clip(left, -_CLIPPED_Z * deviation, _CLIPPED_Z * deviation)
        if np.abs(excess).max() <= _CLIPPED_Z * deviation:
            break
        y = y - excess
    return without(Q, y) / (deviation + 1e-300)


def _unit(columns: Array) -> Array:
    columns /= np.linalg.norm(columns, axis=0) + 1e-300
    return columns
