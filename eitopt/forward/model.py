"""The complete electrode model of one body."""

import threading
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from eitopt import limits
from eitopt.arrays import Array, finite, frozen, per_electrode
from eitopt.errors import EitError
from eitopt.forward.assembly import Assembly
from eitopt.forward.conductivity import Conductivity, on_cells
from eitopt.forward.factorization import Cholesky
from eitopt.forward.solution import Solution
from eitopt.geometry.coarsening import inner_size
from eitopt.geometry.mesh import Mesh
from eitopt.threads import one_thread

_PREPARED: WeakKeyDictionary[Mesh, tuple[Assembly, Cholesky]] = WeakKeyDictionary()
_LATEST: WeakKeyDictionary["Model", Solution] = WeakKeyDictionary()
_THIS_THREAD = threading.local()


def factorizations_so_far() -> int:
    """Count the factorizations that all models have made in this thread."""
    return getattr(_THIS_THREAD, "factorizations", 0)


class Model:
    """The complete electrode model, with a quadratic potential and a conductivity for each cell.

    Models on the same mesh share its assembly and analysis, so a second one costs nothing.

    Args:
        mesh: The body.
        contact_impedance: In Ω·m²: one for all electrodes, or (m,). It may be complex.

    Attributes:
        factorizations: How many this model has made.
    """

    def __init__(self, mesh: Mesh, contact_impedance: ArrayLike) -> None:
        if not isinstance(mesh, Mesh):
            raise EitError(f"a model needs a Mesh, not {type(mesh).__name__}")
        self._mesh = mesh
        self._contacts = per_electrode(
            contact_impedance, "contact_impedance", len(mesh.electrodes), or_complex=True
        )
        self.factorizations = 0
        if mesh not in _PREPARED:
            check_fits(mesh)
            with one_thread():
                _PREPARED[mesh] = Assembly(mesh), Cholesky(ordered=True, definite=True)

    def __repr__(self) -> str:
        return f"Model({self.mesh!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.mesh, self.contact_impedance)

    @property
    def mesh(self) -> Mesh:
        """The mesh of the body."""
        return self._mesh

    @property
    def contact_impedance(self) -> Array:
        """The (m,) contact impedances in Ω·m²."""
        return self._contacts

    def conductance(self, conductivity: Conductivity) -> Array:
        """Compute the (m, m) conductance matrix G in S. The electrodes' currents are I = G U.

        `conductivity`, in S/m, is a number, (c,), (d, d), (c, d, d) or a phantom. If it
        is complex, σ + iωε, G is complex symmetric.
        """
        return solve_forward(self, conductivity).conductance.copy()

    def potential(self, conductivity: Conductivity, voltages: ArrayLike) -> Array:
        """Compute the potential in V at each of the mesh's points, for (m,) `voltages`."""
        U = finite(voltages, "voltages", self.contact_impedance.shape, or_complex=True)
        solution = solve_forward(self, conductivity)
        return solution.potentials[solution.assembly.at_points] @ U

    def current_density(self, conductivity: Conductivity, voltages: ArrayLike) -> Array:
        """Compute each cell's (c, d) mean current density in A/m², for (m,) `voltages`."""
        U = finite(voltages, "voltages", self.contact_impedance.shape, or_complex=True)
        solution = solve_forward(self, conductivity)
        A, field = solution.conductivity, -solution.mean_gradients(U)
        field /= np.sqrt(self.mesh.volumes)[:, None]
        return A[:, None] * field if A.ndim == 1 else np.einsum("cab,cb->ca", A, field)


def conductance_once(mesh: Mesh, contact_impedance: Array, conductivity: Array) -> Array:
    """Compute G on a mesh that is solved only once, and so is not worth a careful ordering."""
    check_fits(mesh)
    with one_thread():
        _PREPARED[mesh] = Assembly(mesh, reused=False), Cholesky(ordered=True, definite=True)
    return Model(mesh, contact_impedance).conductance(conductivity)


def share_analysis(original: Mesh, moved: Mesh) -> None:
    """Let a mesh whose points have moved use the ordering and the analysis of the `original`."""
    assembly, cholesky = _PREPARED[Model(original, 1.0).mesh]
    with one_thread():
        _PREPARED[moved] = Assembly(moved, like=assembly), cholesky


def checked(model: Any, user: str) -> Model:
    """Refuse what is no `Model`, in the name of the function `user`."""
    if not isinstance(model, Model):
        raise EitError(f"{user} needs a Model, not {type(model).__name__}")
    return model


def check_fits(mesh: Mesh, extra_bytes: float = 0) -> None:
    """Refuse a model on `mesh` that, with `extra_bytes` more, would not fit in memory."""
    limits.check_model(
        len(mesh.cells), len(mesh.electrodes), mesh.dimension, inner_size(mesh), extra_bytes
    )


def solve_forward(
    model: Model, conductivity: Conductivity, contact_impedance: ArrayLike | None = None
) -> Solution:
    """Solve the model, by one factorization and m solves, unless the last call had these values.

    With X the indicators of the electrodes and K the stiffness, it solves S V = -K X for the
    departure V = W - X, and takes G = Xᵀ K W. Unlike diag(|E|/Z) - Bᵀ W, that does not cancel as
    the contact impedance goes to zero.
    """
    A, Z = on_cells(model.mesh, conductivity), model.contact_impedance
    if contact_impedance is not None:
        Z = per_electrode(contact_impedance, "contact_impedance", len(Z), or_complex=True)
    last = _LATEST.get(model)
    if last and _same(last.conductivity, A) and _same(last.contact_impedance, Z):
        return last

    assembly, cholesky = _PREPARED[model.mesh]
    with one_thread():
        stiffness = assembly.stiffness(A)
        outflow = assembly.outflow(stiffness)
        right = np.zeros((assembly.size, len(Z)), np.result_type(A, Z), order="F")
        right[assembly.near] = -outflow.T
        try:
            W = cholesky.solve(assembly.system(stiffness, Z), right)
        except np.linalg.LinAlgError:
            raise EitError(
                "the model cannot be solved: its conductivities and contact impedances are too "
                "many orders of magnitude apart"
            ) from None
        departures = W[assembly.near]
        near = departures.copy()
        near[assembly.on_electrodes] += 1
        W[assembly.near] = near
        G = outflow @ near
    model.factorizations += 1
    _THIS_THREAD.factorizations = factorizations_so_far() + 1
    _LATEST[model] = Solution(assembly, A, Z, frozen((G + G.T) / 2), W, departures)
    return _LATEST[model]


def _same(a: Array, b: Array) -> bool:
    return a.dtype == b.dtype and np.array_equal(a, b)
