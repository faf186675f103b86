"""The model example of Abdulla, Bukshtynov and Seif: a disk with four tumours."""

import numpy as np

from eitopt.arrays import Array, frozen
from eitopt.forward.model import Model
from eitopt.geometry.phantom import Inclusion, Phantom
from eitopt.geometry.planar import disk

__all__ = ["BETA", "CELL_SIZE", "CURRENTS", "PHANTOM", "data", "model"]

PHANTOM = Phantom(
    0.2,
    (
        Inclusion((0.0, 0.05), 0.03, 0.4),
        Inclusion((-0.075, -0.01), 0.0063, 0.4),
        Inclusion((-0.015, -0.02), 0.0122, 0.4),
        Inclusion((0.025, -0.055), 0.0235, 0.4),
    ),
)
"""The true conductivity in S/m."""

CURRENTS = frozen(np.array([-3, 2, 3, -7, 6, -1, -4, 2, 4, 3, -5, 4, 3, -5, 2, -4]) / 100)
"""(16,) the injected pattern in A."""

BETA = 0.3162
"""The paper's best β, in S²."""

CELL_SIZE = 0.007
"""In m: it gives about the paper's 1,996 triangles."""


def model(cell_size: float | None = CELL_SIZE) -> Model:
    """Build the paper's disk, of 0.1 m radius, with 16 electrodes of 0.1 Ω·m².

    `cell_size` is that of `disk`.
    """
    return Model(disk(0.1, 16, 0.024, cell_size=cell_size), contact_impedance=0.1)


def data(cell_size: float = 0.0022) -> tuple[Array, Array]:
    """Simulate the paper's data: the (16,) voltages U* in V, and the currents of their rotations.

    The currents are (16, 16) in A.

    They are computed on a fine mesh of their own, with cells of `cell_size` in m.
    """
    G = model(cell_size).conductance(PHANTOM)
    voltages = np.linalg.solve(G + 1, CURRENTS)  # adding 1 1ᵀ picks the solution of zero mean
    return voltages, np.array([np.roll(voltages, -j) for j in range(16)]) @ G
