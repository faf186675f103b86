"""`linearize` over any leading axes: what the PyTorch and JAX layers share."""

from typing import Any

import numpy as np

from eitopt.arrays import Array
from eitopt.errors import EitError
from eitopt.forward.model import Model
from eitopt.measurements.linearize import Linearization, linearize
from eitopt.measurements.protocols import blank_for


class Batch:
    """One protocol on one model, as a function from (..., c) to (..., n).

    Attributes:
        cells: c.
        count: n.
    """

    def __init__(self, model: Model, protocol: Any) -> None:
        self._model, self._blank = model, blank_for(model, protocol)
        self.cells, self.count = len(model.mesh.cells), int(np.isfinite(self._blank.measured).sum())

    def check(self, shape: tuple[int, ...], floating: bool) -> None:
        """Refuse what is no batch of conductivities."""
        if shape[-1:] != (self.cells,):
            raise EitError(f"conductivity must have shape (..., {self.cells}), not {shape}")
        if not floating:
            raise EitError("conductivity must be of real floating-point numbers")

    def linearize(self, conductivity: Array) -> list[Linearization]:
        """Linearize the model about each body of a batch."""
        bodies = np.reshape(conductivity, (-1, self.cells))
        return [linearize(self._model, each, self._blank) for each in bodies]

    def values(self, at: list[Linearization], leading: tuple[int, ...]) -> Array:
        """Give the measured values of each body, with the batch's leading axes."""
        return np.reshape([each.values for each in at], (*leading, self.count))

    def product(self, at: list[Linearization], vectors: Array, transposed: bool) -> Array:
        """Give each body's `jvp` of its vector, or its `vjp` if `transposed`."""
        rows = zip(at, np.reshape(vectors, (-1, vectors.shape[-1])), strict=True)
        products = [each.vjp(row) if transposed else each.jvp(row) for each, row in rows]
        return np.reshape(products, (*vectors.shape[:-1], self.cells if transposed else self.count))
