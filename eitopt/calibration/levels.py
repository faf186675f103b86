"""Two grids: a recipe searches on a coarse mesh, and makes its last fit on the one that was given.

The coarse model is corrected by its difference from the fine one for a body without objects (the
defect correction), so that it errs only in the objects' own effect.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from eitopt.arrays import Array
from eitopt.errors import EitError
from eitopt.geometry.coarsening import coarsened, inner_size
from eitopt.geometry.mesh import Mesh, carried
from eitopt.optimize.result import Result

CellsAcross = Mapping[int, float]

SEARCH_CELLS = {2: 40.0, 3: 9.5}
"""By dimension, the body's size over that of the cells that a search needs: the shapes' default."""

START_CELLS = {2: 28.0, 3: 7.0}
"""The same where the search only leads to the start of an image."""

_MOST_COARSE_SHARE = 0.6  # the most cells, as a fraction, of a mesh that is worth the change
_MADE: WeakKeyDictionary[Mesh, dict[float, Mesh | None]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Finer:
    """The mesh that was given, as a calibration on the coarse one knows it.

    Attributes:
        mesh: That mesh.
        profile: (c,) the background on it, over its level; or 1.
        defect: (pairs,) the entries of its transfer matrix less those of the coarse mesh's.
    """

    mesh: Mesh
    profile: Any
    defect: Array


def coarse_mesh(mesh: Mesh, across: CellsAcross) -> Mesh:
    """Give a mesh to search on, with so many cells `across`.

    That is the mesh itself, unless it is much finer than that.
    """
    made, factor = _MADE.setdefault(mesh, {}), mesh.size / across[mesh.dimension] / inner_size(mesh)
    if factor not in made and _MOST_COARSE_SHARE * factor**mesh.dimension > 1:
        made[factor] = None
        with suppress(EitError):  # a collapse has pinched the boundary, so the search takes longer
            coarse = coarsened(mesh, factor)
            made[factor] = (
                coarse if len(coarse.cells) < _MOST_COARSE_SHARE * len(mesh.cells) else None
            )
    return made.get(factor) or mesh


def resampled(result: Result, mesh: Mesh) -> Result:
    """Carry each of a result's fields to the cells of another mesh."""
    if result.mesh is mesh:
        return result
    cells = carried(np.arange(len(result.mesh.cells)), result.mesh, mesh)
    names = "conductivity", "susceptivity", "segmentation", "detectable_radius", "probability"
    fields: Any = {n: each[cells] for n in names if (each := getattr(result, n)) is not None}
    if len(result.parameters) == len(result.conductivity):  # those of p0
        fields["parameters"] = result.parameters[cells]
    return replace(
        result,
        mesh=mesh,
        composition=None,
        linearization={},
        spectrum=None if result.spectrum is None else result.spectrum[:, cells],
        images={name: each[cells] for name, each in result.images.items()},
        **fields,
    )
