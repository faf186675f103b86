"""The Jacobian by the cells for many electrodes, worked out in small patches of the body.

Seen from one patch, most electrodes are far away, and their fields there are mixtures of a few. In
a basis of those few, a cell has some hundred products of fields where all pairs have thousands.
"""

import numpy as np

from eitopt.arrays import Array, pair_numbers
from eitopt.operators import single

_FAINT = 1e-9  # of a patch's strongest field's energy: weaker ones change no fifth digit
_BLOCK = 128  # cells, whose products stay in the cache


class RowsOnPatches:
    """Some real `rows`, (r, pairs), that combine the entries k < l of a (k, k) matrix."""

    def __init__(self, rows: Array, k: int) -> None:
        rows, self._unit = single(rows)
        self._symmetric = np.take(rows, pair_numbers(k), axis=1)
        self._symmetric[:, range(k), range(k)] = 0

    def times_products(self, fields: Array) -> Array:
        """Give (cells, r) the rows times Fᵀ F, for each of the (cells, q, k) `fields` F."""
        count, _, k = fields.shape
        energies = np.einsum("cqk,cqk->c", fields, fields) + 1e-300
        flat = (fields / np.sqrt(energies)[:, None, None]).reshape(-1, k)
        strengths, basis = np.linalg.eigh(flat.T @ flat)
        basis = basis[:, strengths >= _FAINT * strengths[-1]]
        local, size = (flat @ basis).astype(np.float32), basis.shape[1]
        local, basis = local.reshape(count, -1, size), basis.astype(np.float32)

        rows = basis.T @ (self._symmetric.reshape(-1, k) @ basis).reshape(-1, k, size)
        rows[:, range(size), range(size)] /= 2
        entries = np.ravel_multi_index(np.triu_indices(size), (size, size))
        rows = np.take(rows.reshape(len(rows), -1), entries, axis=1)
        blocks = [
            np.take((F.mT.copy() @ F).reshape(len(F), -1), entries, axis=1) @ rows.T
            for F in np.array_split(local, count // _BLOCK + 1)
        ]
        return np.concatenate(blocks) * (self._unit * energies)[:, None]
