"""How an optimizer's numbers give each named unknown."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse
from scipy.optimize import LinearConstraint

from eitopt.arrays import Array, Operator, finite, per_electrode
from eitopt.errors import EitError
from eitopt.forward.conductivity import mean_eigenvalue
from eitopt.geometry.mesh import Mesh, electrode_widths
from eitopt.problems.control import Control


@dataclass(frozen=True, eq=False, kw_only=True)
class Block:
    """A map from a vector x of n numbers to one unknown. By default the unknown is x itself.

    Attributes:
        start: (n,) the x to start from.
        value: x ↦ the unknown, an array of any shape.
        derivative: x ↦ ∂(flattened unknown)/∂x: dense, sparse or a SciPy `LinearOperator`.
        lower: Bounds on x: a number or (n,).
        upper: Likewise.
        scale: The change in each entry that matters as much as in any other.
        reach: The maximum step in each entry.
        constraints: Linear constraints on x.
        project: x ↦ the nearest admissible x, where bounds do not say it all.
        rank: About how many directions of x the data determine. By default all.
    """

    start: Array
    value: Callable[[Array], Array] = np.array
    derivative: Callable[[Array], Operator] = lambda x: sparse.eye_array(len(x), format="csr")
    lower: Any = -np.inf
    upper: Any = np.inf
    scale: Any = 1.0
    reach: Any = np.inf
    constraints: LinearConstraint | None = None
    project: Callable[[Array], Array] | None = None
    rank: int | None = None


def default_block(name: str, start: Control, mesh: Mesh) -> Block:
    """Voltages of zero mean, contact impedances by their logs, and anything else as it is."""
    value, m = vars(start).get(name), len(mesh.electrodes)
    if value is None:
        raise EitError(
            f"the unknown {name!r} has no value to start from: set the problem's "
            f"`given = Control({name}=…)`, or pass `initial`"
        )
    if name == "voltages":
        return _zero_mean(finite(value, "the initial voltages", (m,)))
    if name == "contact_impedance":
        return _log_contacts(per_electrode(value, "the initial contact_impedance", m), start, mesh)
    return _as_it_is(finite(value, f"the initial {name}", np.shape(value)))


def _as_it_is(start: Array) -> Block:
    size = np.abs(start).max(initial=0) or 1.0
    return Block(start=start.ravel(), value=lambda x: x.reshape(start.shape).copy(), scale=size)


def _zero_mean(start: ArrayLike) -> Block:
    """In an orthonormal basis, so that no optimizer needs a constraint for the mean."""
    basis = linalg.helmert(np.size(start)).T
    return Block(start=start @ basis, value=lambda x: basis @ x, derivative=lambda x: basis)


def _log_contacts(Z: Array, start: Control, mesh: Mesh) -> Block:
    """log Z, between a contact that the data cannot tell from none and an open circuit."""
    natural = np.log(electrode_widths(mesh) / np.median(mean_eigenvalue(start.conductivity)))
    x = np.log(Z)
    return Block(
        start=x,
        value=np.exp,
        derivative=lambda x: np.diag(np.exp(x)),
        lower=np.minimum(natural - 14, x),
        upper=np.maximum(natural + 10, x),
    )
