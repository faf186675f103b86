"""How an optimizer's numbers give each named unknown."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.optimize import LinearConstraint

from eitopt.arrays import Array, Matrix, Operator, finite, per_electrode
from eitopt.errors import EitError
from eitopt.forward.conductivity import mean_eigenvalue
from eitopt.geometry.mesh import Mesh, electrode_widths
from eitopt.operators import dense, real_rows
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
        spread: The standard deviation of a zero-mean Gaussian prior on x. By default it has none.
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
    spread: Any = np.inf
    rank: int | None = None


def default_block(name: str, start: Control, mesh: Mesh) -> Block:
    """Build an unknown's usual block: zero-mean voltages, contacts by logs, or as it is."""
    value, m = vars(start).get(name), len(mesh.electrodes)
    if value is None:
        raise EitError(
            f"the unknown {name!r} has no value to start from: set the problem's "
            f"`given = Control({name}=…)`, or pass `initial`"
        )
    if name == "voltages":
        return _zero_mean(finite(value, "the initial voltages", (m,), or_complex=True))
    if name == "contact_impedance":
        rows = value if np.ndim(value) > 1 else [value]
        Z = np.array(
            [per_electrode(each, f"the initial {name}", m, or_complex=True) for each in rows]
        )
        return _log_contacts(Z if np.ndim(value) > 1 else Z[0], start, mesh)
    return _as_it_is(finite(value, f"the initial {name}", np.shape(value), or_complex=True))


def _as_it_is(start: Array) -> Block:
    return _linear(
        start, sparse.eye_array(start.size, format="csr"), np.abs(start).max(initial=0) or 1.0
    )


def _zero_mean(start: Array) -> Block:
    """Vary the voltages in a basis of zero mean, so that the optimizer needs no constraint."""
    return _linear(start, linalg.helmert(len(start)).T, 1.0)


def _linear(start: Array, basis: Matrix, scale: float) -> Block:
    """`basis` @ x; if the start is complex, x has the real parts and then the imaginary ones."""
    x = real_rows(start.ravel() @ basis)
    if np.iscomplexobj(start):
        basis = sparse.hstack([sparse.csr_array(basis), 1j * sparse.csr_array(basis)], "csr")
    return Block(
        start=x,
        value=lambda x: (basis @ x).reshape(start.shape),
        derivative=lambda x: basis,
        scale=scale,
    )


def _log_contacts(Z: Array, start: Control, mesh: Mesh) -> Block:
    """Vary ln Z, between a contact too good for the data to see and an open circuit."""
    logs = _as_it_is(np.log(Z))
    natural = np.log(
        electrode_widths(mesh) / np.median(np.abs(mean_eigenvalue(start.conductivity)))
    )
    natural = np.broadcast_to(natural, Z.shape).ravel()
    phases = np.full(len(logs.start) - Z.size, 0.999 * np.pi / 2)  # of a passive contact
    return Block(
        start=logs.start,
        value=lambda x: np.exp(logs.value(x)),
        derivative=lambda x: np.exp(logs.value(x)).reshape(-1, 1) * dense(logs.derivative(x)),
        lower=np.append(np.minimum(natural - 14, logs.start[: Z.size]), -phases),
        upper=np.append(np.maximum(natural + 10, logs.start[: Z.size]), phases),
    )
