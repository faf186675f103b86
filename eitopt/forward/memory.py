"""How much memory a run takes, known before it starts."""

import numpy as np

from eitopt import limits
from eitopt.forward import factorization
from eitopt.geometry.mesh import Mesh


def check_fits(mesh: Mesh, extra_bytes: float = 0) -> None:
    """Refuse a model on `mesh` that, with `extra_bytes` more, would not fit in memory."""
    cells, m = len(mesh.cells), len(mesh.electrodes)
    if mesh.dimension == 2:
        assembly, unknowns, factor = 3e3 * cells, 2.0 * cells, 7 * cells * np.log2(cells)
    else:
        assembly, unknowns, factor = 8e3 * cells, 1.6 * cells, 20 * cells ** (4 / 3)
    per_entry = 12 if factorization.cholmod else 60
    needed = assembly + per_entry * factor + 32 * unknowns * m + extra_bytes
    inner_size = float(np.average(mesh.cell_sizes, weights=mesh.volumes))
    limits.check_memory(needed, inner_size, mesh.dimension)
