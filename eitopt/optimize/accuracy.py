"""How near a result is to a known truth."""

import numpy as np

from eitopt.arrays import Array
from eitopt.errors import EitError
from eitopt.forward.conductivity import Conductivity, on_cells
from eitopt.geometry.mesh import AVERAGING_PARTS
from eitopt.optimize.result import Result


def image_error(result: Result, truth: Conductivity) -> float:
    """Give an image's relative error N_σ = ‖σ - σ_true‖ / ‖σ_true‖, in the L² norm.

    For tensors it takes the Frobenius norm in each cell.

    A phantom is compared within each cell, so the error includes what the cells cannot resolve. A
    complex one is compared with the admittivity.
    """
    if not isinstance(result, Result):
        raise EitError(f"image_error needs a Result, with its mesh, not {type(result).__name__}")
    mesh, d = result.mesh, result.mesh.dimension
    if callable(truth):
        values = [np.asarray(truth(at)) for at in mesh.samples(AVERAGING_PARTS[d]).swapaxes(0, 1)]
    else:
        values = [on_cells(mesh, truth)]
    as_tensor = result.conductivity.ndim > 1 or values[0].ndim > 1

    def flat(field: Array) -> Array:
        if as_tensor and field.ndim == 1:
            field = field[:, None, None] * np.eye(d)
        return field.reshape(len(field), -1)

    image = flat(result.admittivity if np.iscomplexobj(values[0]) else result.conductivity)
    error = sum(np.sum(mesh.volumes @ np.abs(image - flat(each)) ** 2) for each in values)
    return float(
        np.sqrt(error / sum(np.sum(mesh.volumes @ np.abs(flat(each)) ** 2) for each in values))
    )
