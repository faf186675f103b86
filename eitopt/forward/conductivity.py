"""The forms that a conductivity may take, and the check that it is physical."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, frozen, scalars
from eitopt.errors import EitError
from eitopt.geometry.mesh import Mesh

Conductivity: TypeAlias = ArrayLike | Callable[[Array], Array]
"""In S/m: a number, a (d, d) tensor, one of either for each cell, or a phantom.

It may be complex: the admittivity σ + iωε.
"""


def on_cells(mesh: Mesh, conductivity: Conductivity) -> Array:
    """Check a conductivity, and give it as a read-only array of shape (c,) or (c, d, d)."""
    c, d = len(mesh.cells), mesh.dimension
    given = mesh.average(conductivity) if callable(conductivity) else conductivity
    values = scalars(given, "conductivity")
    if values.shape in ((), (d, d)):
        values = frozen(np.broadcast_to(values, (c, *values.shape)).copy())
    if values.shape not in ((c,), (c, d, d)):
        raise EitError(
            f"conductivity must be a number or have shape ({c},) or ({c}, {d}, {d}), "
            f"not {values.shape}"
        )

    def require(valid: Array, quality: str) -> None:
        if not valid.all():
            cell = valid.argmin()
            raise EitError(
                f"conductivity must be {quality}, but is {values[cell].tolist()} in cell {cell}"
            )

    require(np.isfinite(values).all(axis=tuple(range(1, values.ndim))), "finite")
    if values.ndim == 1:
        require(values.real > 0, "positive" + " in its real part" * np.iscomplexobj(values))
    else:
        skew = np.abs(values - values.transpose(0, 2, 1)).max(axis=(1, 2))
        require(skew <= 1e-9 * np.abs(values).max(axis=(1, 2)), "symmetric")
        require(np.linalg.eigvalsh(values.real)[:, 0] > 0, "positive definite")
    return values


def eigenvalues(conductivity: Array) -> Array:
    """Give a tensor's (c, d) eigenvalues, or a scalar conductivity as it is."""
    return conductivity if conductivity.ndim == 1 else np.linalg.eigvalsh(conductivity)


def mean_eigenvalue(conductivity: Array) -> Array:
    """Give the (c,) mean of a tensor's eigenvalues, or a scalar conductivity as it is."""
    return conductivity if conductivity.ndim < 3 else np.einsum("caa->ca", conductivity).mean(1)
