"""EIDORS's `fwd_model`: `nodes`, `elems` and `electrode(i).nodes` or `.faces`, counted from 1."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from eitopt import limits
from eitopt.arrays import Array, real, scalars
from eitopt.errors import EitError, warn
from eitopt.io.meshes.nodes import facets_of
from eitopt.measurements.protocols import Protocol
from eitopt.operators import dense


def chosen_model(variables: dict[str, Any], name: str | None) -> dict[str, Any]:
    """Choose the model with this name, or else the first."""
    models = dict(_models(variables, ""))
    if not models:
        raise EitError("it holds no EIDORS model: a struct with nodes, elems and electrode")
    if name is None:
        name = next(iter(models))
        if len({np.shape(each["elems"]) for each in models.values()}) > 1:
            warn(f"of the models {', '.join(models)}, the first is read; choose by `variable`")
    if name not in models:
        raise EitError(f"it has no model {name!r}, but {', '.join(models)}")
    return models[name]


def geometry_of(model: dict[str, Any]) -> tuple[Array, Array, list[Array]]:
    """Points, cells and electrodes' facets."""
    listed = _on_body(model)
    limits.check_electrodes(len(listed))
    if count := len(_listed(model["electrode"])) - len(listed):
        warn(f"{count} electrodes of the kind 'instrument' are not on the body, and are left out")
    points, cells = real(model["nodes"], "nodes"), np.atleast_2d(real(model["elems"], "elems")) - 1
    if points.ndim != 2 or cells.ndim != 2 or cells.shape[1] not in (3, 4):
        raise EitError("its elements must be triangles or tetrahedra")
    limits.check_cells(len(cells))
    given = [
        each["faces"] if np.size(each.get("faces", ())) else each.get("nodes", ())
        for each in listed
    ]
    nodes = [real(each, "an electrode's nodes or faces") - 1 for each in given]
    facets = facets_of(cells, [each.ravel() for each in nodes])
    for index, each in enumerate(listed):
        if np.size(each.get("faces", ())) and nodes[index].shape[-1:] == (cells.shape[1] - 1,):
            facets[index] = np.atleast_2d(nodes[index])
    return points, cells, facets


def contacts_of(model: dict[str, Any]) -> Array | None:
    """Read the (m,) contact impedances, in Ω·m for 2D and Ω·m² for 3D, or None if any lacks one."""
    given = [each.get("z_contact", ()) for each in _on_body(model)]
    return (
        scalars(given, "z_contact").ravel() if all(np.size(each) == 1 for each in given) else None
    )


def protocol_of(model: dict[str, Any]) -> Protocol | None:
    """Give its `stimulation` as a protocol that takes EIDORS's vector of voltages; or None."""
    listed, m = _listed(model.get("stimulation", [])), len(_on_body(model))
    if not listed or not all({"stim_pattern", "meas_pattern"} <= each.keys() for each in listed):
        return None
    drives, reads = (
        [real(dense(each[name]), name) for each in listed]
        for name in ("stim_pattern", "meas_pattern")
    )
    if any(each.size != m for each in drives) or any(each.shape[-1:] != (m,) for each in reads):
        warn(f"its stimulation is not for the {m} electrodes on the body, and is left out")
        return None
    rows = [[tuple(row) for row in np.atleast_2d(each)] for each in reads]
    channels = sorted({row for each in rows for row in each}, key=_first_electrode)
    places = {channel: place for place, channel in enumerate(channels)}
    sequence = [i * len(channels) + places[row] for i, own in enumerate(rows) for row in own]
    used = np.isin(np.arange(len(rows) * len(channels)), sequence).reshape(len(rows), -1)
    return Protocol(
        np.reshape(drives, (-1, m)), np.array(channels), used=used, sequence=np.array(sequence)
    )


def _first_electrode(channel: tuple[float, ...]) -> tuple[int, tuple[float, ...]]:
    """Sort channels as a ring's: by the electrode of each pair after which the other soon comes."""
    ends = np.flatnonzero(channel)
    gaps = np.diff(ends, prepend=ends[-1:] - len(channel))
    return int(ends[gaps.argmax()]) if len(ends) else 0, channel


def _listed(structs: Any) -> list[dict[str, Any]]:
    return [
        each
        for each in (structs if isinstance(structs, list) else [structs])
        if isinstance(each, dict)
    ]


def _on_body(model: dict[str, Any]) -> list[dict[str, Any]]:
    return [each for each in _listed(model["electrode"]) if not isinstance(each.get("nodes"), str)]


def _models(value: Any, path: str) -> Iterator[tuple[str, dict[str, Any]]]:
    if isinstance(value, dict):
        if {"nodes", "elems", "electrode"} <= value.keys() and np.size(value["electrode"]):
            yield path, value
        else:
            for name, member in value.items():
                yield from _models(member, f"{path}.{name}" if path else name)
