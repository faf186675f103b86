"""EIDORS's `fwd_model` structure: `nodes`, `elems` and `electrode(i).nodes`, counted from 1."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from eitopt import limits
from eitopt.arrays import Array, real
from eitopt.errors import EitError, warn
from eitopt.io.meshes.nodes import facets_of


def read_eidors(variables: dict[str, Any], name: str | None) -> tuple[Array, Array, list[Array]]:
    """Points, cells and electrodes' facets of the named model, or else of the first."""
    models = dict(_models(variables, ""))
    if not models:
        raise EitError("it holds no EIDORS model: a struct with nodes, elems and electrode")
    if name is None:
        name = next(iter(models))
        if len({np.shape(each["elems"]) for each in models.values()}) > 1:
            warn(f"of the models {', '.join(models)}, the first is read; choose by `variable`")
    if name not in models:
        raise EitError(f"it has no model {name!r}, but {', '.join(models)}")
    model = models[name]
    listed = model["electrode"] if isinstance(model["electrode"], list) else [model["electrode"]]
    limits.check_electrodes(len(listed))
    if not all(isinstance(each, dict) and "nodes" in each for each in listed):
        raise EitError("its electrodes have no nodes")
    points, cells = real(model["nodes"], "nodes"), np.atleast_2d(real(model["elems"], "elems")) - 1
    if points.ndim != 2 or cells.ndim != 2 or cells.shape[1] not in (3, 4):
        raise EitError("its elements must be triangles or tetrahedra")
    limits.check_cells(len(cells))
    nodes = [real(each["nodes"], "an electrode's nodes").ravel() - 1 for each in listed]
    return points, cells, facets_of(cells, nodes)


def _models(value: Any, path: str) -> Iterator[tuple[str, dict[str, Any]]]:
    if isinstance(value, dict):
        if {"nodes", "elems", "electrode"} <= value.keys() and np.size(value["electrode"]):
            yield path, value
        else:
            for name, member in value.items():
                yield from _models(member, f"{path}.{name}" if path else name)
