"""The errors of the geometry, the mesh and the device, each as a covariance component."""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.spatial import KDTree

from eitopt.arrays import Array, pair_numbers
from eitopt.calibration.sensitivity import Sensitivity
from eitopt.calibration.shape import small_bends
from eitopt.forward.discretization import conductance_excess
from eitopt.geometry import deformation
from eitopt.geometry.mesh import Mesh, electrode_widths
from eitopt.inference.evidence import Component, Evidence, Limits
from eitopt.measurements import transfer
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.system import System
from eitopt.operators import rough_product
from eitopt.problems.fit import COMMON_SPREAD

_RELATIVE_LIMITS = 1e-12, 1e-6, 1.0  # the limits of a relative error's variance
_ZONES = 0.5, 1, 2, 4  # distances from an electrode's centre, over its width
_NEIGHBOURS = 6  # of an electrode, at most, as in a hexagonal array
_FEW_PAIRS = 500  # all those of 32 electrodes, which cost too little to be worth choosing from
# An error whose directions have more entries than this keeps them in single precision.
_SINGLE_PRECISION_FROM = 2**21
_MOST_NEAR_VOLUME = 0.25  # of the body: a greater part is no near field of the electrodes
_SPARSITY = 1.6  # a prior against faults: an electrode must err this much more than is expected
_MOST_FAULTY_ENTRIES = 1024  # entries of H, at most: those of all of 32 leads, or of 8 among 128
_NEGLIGIBLE = 0.03  # the χ² that all the errors of a lead would add
# Two gains cannot be told apart if the cosine between their effects on reciprocity is this high.
_CONFOUNDED_COSINE = 0.9
_PROBE_ENTRIES = 2**18  # entries of H in all probes: 1,024 or more a lead, for its trace to 4 %


class Error(NamedTuple):
    """A source of error, before the rows of the data are chosen.

    Attributes:
        component: Gives its covariance component in the rows of a system.
        directions: (pairs, q) how it moves h, if it has few unknowns.
    """

    component: Callable[[System], Component]
    directions: Array | None = None


def along(
    directions: Array, limits: Limits = _RELATIVE_LIMITS, moved: Array | None = None
) -> Error:
    """Describe an error whose q unknowns move h along the (pairs, q) `directions`.

    `moved` is how far their present values have moved it already.
    """

    if directions.size > _SINGLE_PRECISION_FROM:
        directions = directions.astype(np.float32)

    def component(system: System) -> Component:
        shift = 0.0 if moved is None else system.T @ moved
        return Component(rough_product(system.T, directions), limits, shift)

    return Error(component, directions)


def components_of(errors: Mapping[str, Error], system: System) -> dict[str, Component]:
    """Turn the `errors` into covariance components in the rows of a system."""
    return {name: each.component(system) for name, each in errors.items()}


def model_errors(at: Sensitivity, data: Measurements) -> dict[str, Error]:
    """List the model's errors about one body. Each is a fraction of what it disturbs.

    - "series" is a resistance in each lead, and "gains" a factor on the lead. A factor that all
      leads share is left out, as no data tell it from the body's conductivity.
    - "channels" are the gains of all channels and patterns; "faulty_channels", of a few.
    - "outline" is a bend of the boundary, and "places" are the electrodes' positions and sizes.
    - "neighbours" is an error of the conductance between electrodes that lie close, up to what
      coarse cells in their gap can give.
    - "electrodes" is any error that involves one of a few of them.
    - "overload" is an amplifier that compresses the largest values of the `data`.
    """
    mesh, G, H = at.model.mesh, at.solution.conductance, transfer.from_pairs(at.h)
    first, second = transfer.upper(len(G))
    leads = np.eye(len(G)) - 1 / len(G)
    mutual = transfer.pairs(G) ** 2 / -transfer.pairs(G).min()
    close = np.argsort(-mutual, kind="stable")[: max(_NEIGHBOURS * len(G) // 2, _FEW_PAIRS)]
    close = np.sort(close[mutual[close] > 1e-3 * mutual.max()])
    through, across = at.basis @ G, transfer.differences(at.basis)[:, close]
    by_gains = leads[first] * H[second] + leads[second] * H[first]
    return {
        "series": along(_outer_pairs(through / G.diagonal() ** 0.5)),
        "gains": along(by_gains - by_gains.mean(axis=1, keepdims=True)),
        "channels": gains(0.03**2),
        "faulty_channels": gains(0.1**2, few=True),
        "outline": along(at.by_moves(small_bends(mesh)), (1e-14, 1e-8, 1.0)),
        "places": along(at.by_moves(deformation.shifts(mesh))),
        "neighbours": along(
            _outer_pairs(across * mutual[close] ** 0.5), (*_RELATIVE_LIMITS[:2], 0.15**2)
        ),
        "electrodes": Error(partial(_Electrodes, H=H)),
        "overload": overload(data, G),
    }


def mesh_errors(at: Sensitivity) -> dict[str, Error]:
    """Describe the errors that the mesh's finite cells make.

    - "mesh" is an unknown multiple of an estimate of that error. Its part at each distance from the
      electrodes may be off too, and so may its part around each electrode.
    - "near_field" is a change of ln σ in the cells at the electrodes, where the current crowds. It
      stands for what the estimate misses in 3D, which would otherwise pass for a layer of the body.
      The other cells change the other way, so that it cannot pass for the body's level. In 2D the
      data are corrected against a finer mesh, and it is not needed.

    A 3D body with very large electrodes gets neither. The cells near those are much of the body, so
    these errors would take the place of the image or of the geometry.
    """
    mesh = at.model.mesh
    cell_zones = _zones(mesh, mesh.centers)[0]
    near_volume = np.average(cell_zones < 2, weights=mesh.volumes)
    if mesh.dimension == 3 and near_volume >= _MOST_NEAR_VOLUME:
        return {}
    rows, places = conductance_excess(mesh, at.solution)
    rows, (zones, nearest) = rows @ at.basis, _zones(mesh, places)
    by_zone, by_electrode = (
        np.array([transfer.pairs((R := rows[groups == n]).T @ R) for n in np.unique(groups)]).T
        for groups in (zones, nearest)
    )
    estimates = np.column_stack([by_zone.sum(axis=1), by_zone, by_electrode / 2])
    errors = {"mesh": along(estimates, (1e-8, 1, 10))}
    if mesh.dimension == 3:
        near = cell_zones == np.arange(2)[:, None]
        logs = near - np.average(near, axis=1, weights=mesh.volumes)[:, None]
        changes = np.column_stack([at.along(each) for each in logs])
        errors["near_field"] = along(changes, (1e-10, 1e-4, 0.1**2))
    return errors


def _zones(mesh: Mesh, points: Array) -> tuple[Array, Array]:
    """Give each point's zone of distance from its nearest electrode, and that electrode."""
    distances, nearest = KDTree(mesh.electrode_centers).query(points)
    return np.digitize(distances / electrode_widths(mesh)[nearest], _ZONES), nearest


def contact_components(by_logs: Array, logs: Array) -> dict[str, Component]:
    """Give the prior of the contacts: one for each ln Z, and one for their common level.

    Args:
        by_logs: (rows, m) B, such that the residuals change by Re(B δ log Z).
        logs: (m,) log Z less the model's.
    """
    parts = [by_logs.real, -by_logs.imag] if np.iscomplexobj(by_logs) else [by_logs]
    own = np.hstack([J - J.mean(axis=1, keepdims=True) for J in parts])
    common = np.column_stack([COMMON_SPREAD * J.sum(axis=1) for J in parts])
    return {
        "contacts": Component(own, (1e-6, 0.05, 4.0), (by_logs @ logs).real),
        "contact level": Component(common),
    }


def crosstalk(signal: Array) -> Error:
    """Describe leads that each pick up a little of the others: E H + H Eᵀ, for the `signal` H.

    The entries of E are independent, and θ is the sum of their variances in one row.
    """
    values, vectors = np.linalg.eigh(transfer.from_pairs(signal))
    strong = (values * vectors)[:, np.abs(values) >= 0.01 * np.abs(values).max()]

    def component(system: System) -> Component:
        blocks = [(C @ strong).reshape(len(C), -1) for C in _on_leads(system.T)]
        return Component(np.concatenate(blocks) / np.sqrt(len(values)), _RELATIVE_LIMITS)

    return Error(component)


def overload(data: Measurements, conductance: Array) -> Error:
    """Describe an amplifier that compresses, by an error that grows with a value's cube.

    A value and its reciprocal are alike in size, so reciprocity does not show it.
    """
    present, predicted = np.isfinite(data.measured), transfer.predict(data, conductance)
    both = (
        transfer.without_ground(data, each, 1.0 * present) for each in (data.measured, predicted)
    )
    sizes = np.where(present, np.maximum(*map(np.abs, both)), 0).ravel()
    largest = np.argsort(-sizes)[: min(4 * data.electrodes, present.sum())]
    entries = sizes[largest] ** 3 / sizes.max() ** 2, largest, np.arange(len(largest) + 1)
    changes = sparse.csr_array(entries, (len(largest), len(sizes)))
    return Error(lambda system: Component(system.reciprocal_rows(changes), (1e-14, 1e-8, 1.0)))


def gains(greatest: Any, few: bool = False) -> Error:
    """Describe a gain in every channel and pattern, or a large one in only a `few`.

    Gains multiply the measured values, so large ones could shrink any misfit. Their variance is
    therefore bounded by `greatest`: first by what devices have, and later by what was screened.
    """
    limits = 1e-14, np.minimum(1e-7, greatest), greatest
    return Error(lambda system: (_FewGains if few else _Gains)(system.gains, limits))


def gain_moments(F: Array, evidence: Evidence) -> tuple[Array, Array]:
    """Give the squared score and the Fisher information of each gain, whose effects are F."""
    return (evidence.weighted_residual @ F) ** 2, np.einsum("ij,ij->j", F, evidence.precision @ F)


def shared_with_confounded_gains(system: System, theta: Array) -> Array:
    """Raise each gain's variance to that of any gain which breaks reciprocity in the same way.

    A channel that reads low does so as its own pattern would by driving high. A free image cannot
    tell which is off, so both must stay open until the body has a simpler explanation.
    """
    F = system.gains[system.rank :]
    sizes = np.linalg.norm(F, axis=0)
    twins = np.abs(F.T @ F) > _CONFOUNDED_COSINE * np.outer(sizes, sizes)
    return np.maximum(theta, np.max(twins * theta, axis=1))


class _Gains(Component):
    """The error of the gains. The screening removes broken channels from its factor in place."""

    def add_to(self, K: Array, theta: Any) -> None:
        F = self.factor * np.sqrt(theta)
        K += F @ F.T

    def moments(self, evidence: Evidence) -> tuple[Any, Any]:
        observed, expected = gain_moments(self.factor, evidence)
        return observed.sum(), expected.sum()


class _FewGains(_Gains):
    """Gains with a variance each, most of which go to zero (automatic relevance determination)."""

    def moments(self, evidence: Evidence) -> tuple[Any, Any]:
        observed, expected = gain_moments(self.factor, evidence)
        return observed, _SPARSITY * expected


class _Electrodes(Component):
    """A few electrodes' leads are at fault: an error in each H_kl, of the variance θ_k + θ_l.

    It is a fraction of the mean |H_kl|. Like H, it is taken on zero-mean patterns alone.
    """

    def __init__(self, system: System, H: Array) -> None:
        super().__init__(system.T, (1e-12, 1e-7, 1.0))
        self._size, self._count = np.abs(transfer.pairs(H)).mean(), len(H)
        self._means = np.concatenate([S.mean(axis=1) for S in _symmetric(system.T)])
        self._powers = sum(np.einsum("rkl,rkl->k", C, C) for C in _on_leads(system.T))

    def within_limits(self, theta: Any) -> Any:
        return np.broadcast_to(super().within_limits(theta), self._count)

    def add_to(self, K: Array, theta: Any) -> None:
        powers = theta * self._size**2 * self._powers
        suspects = np.argsort(-powers, kind="stable")[: _MOST_FAULTY_ENTRIES // self._count]
        if not len(suspects := suspects[powers[suspects] > _NEGLIGIBLE]):
            return
        F = np.take(self.factor, pair_numbers(self._count)[suspects], axis=1)
        F[:, range(len(suspects)), suspects] = 0
        F -= self._means[:, None]
        F -= F.mean(axis=2, keepdims=True)
        F *= self._size * np.sqrt(theta[suspects, None])
        K += (F := F.reshape(len(F), -1)) @ F.T

    def moments(self, evidence: Evidence) -> tuple[Any, Any]:
        # Hutchinson's estimator of the traces, which is exact for few rows.
        root = evidence.root
        white = _probes(len(root), _PROBE_ENTRIES // self._count**2)
        probes = linalg.solve_triangular(root, white, trans="T", lower=True, check_finite=False)
        rows = np.column_stack([evidence.weighted_residual, probes]).T * self._size @ self.factor
        squares = np.concatenate([np.einsum("rkl,rkl->rk", C, C) for C in _on_leads(rows)])
        return squares[0], _SPARSITY * squares[1:].sum(axis=0)


def _outer_pairs(columns: Array) -> Array:
    """Give the (pairs, q) entries k < l of a aᵀ, for each of the (m, q) `columns` a."""
    return np.concatenate([row * columns[index + 1 :] for index, row in enumerate(columns)])


def _symmetric(rows: Array) -> Iterator[Array]:
    """Yield, in blocks, the symmetric (m, m) matrices with these pairs and a zero diagonal."""
    step = max(2**16 // rows.shape[1], 1)
    for start in range(0, len(rows), step):
        S = transfer.from_pairs(rows[start : start + step])
        np.einsum("rkk->rk", S)[:] = 0
        yield S


def _on_leads(rows: Array) -> Iterator[Array]:
    """Yield, in blocks, the weights that each row puts on the entries of a zero-mean H."""
    for S in _symmetric(rows):
        S -= S.mean(axis=1, keepdims=True)
        S -= S.mean(axis=2, keepdims=True)
        yield S


@lru_cache(4)
def _probes(size: int, most: int) -> Array:
    """Orthogonal columns Z, with Z Zᵀ = I in expectation."""
    count = min(size, most)
    columns = np.linalg.qr(np.random.default_rng(0).standard_normal((size, count)))[0]
    return columns * np.sqrt(size / count)
