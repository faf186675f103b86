"""Results as HDF5 files. docs/formats.md gives the layout."""

import json
import platform
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, fields
from importlib import metadata
from os import PathLike
from typing import Any, TypeVar

import numpy as np

from eitopt.geometry.anatomy import Anatomy
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.phantom import Inclusion
from eitopt.io.containers import datasets
from eitopt.io.sealed import check_seal, created, opened, seal
from eitopt.measurements.measurements import Measurements

FORMAT, VERSION = "eitopt result", 3
_LIBRARIES = (
    "eitopt numpy scipy scikit-fem scikit-sparse mkl netgen-mesher cyipopt casadi pyoptsparse h5py"
)
_ARRAYS = "conductivity", "voltages", "contact_impedance", "parameters"
_OPTIONAL = (
    "segmentation",
    "materials",
    "detectable_radius",
    "std",
    "low",
    "high",
    "susceptivity",
    "frequencies",
    "spectrum",
    "phase_std",
    "probability",
    "log_odds",
    "log_evidence",
)
_DATA, _DATA_ARRAYS = (
    ("measurements", "reference", "calibrated"),
    ("currents", "voltages", "sense", "noise"),
)
_GROUPS = "blocks", "linearization"
_AS_JSON = "cost", "status", "message", "optimality", "settings", "warnings", "versions"

Loaded = TypeVar("Loaded")


def write_result(result: Mapping[str, Any], path: str | PathLike[str], overwrite: bool) -> None:
    """Write a result's fields whole, or leave no trace."""
    arrays = {name: result[name] for name in _ARRAYS + _OPTIONAL} | mesh_arrays(result["mesh"])
    arrays["history"] = np.array(result["history"], dtype=float)
    for index, inclusion in enumerate(result["inclusions"]):
        arrays |= {f"inclusions/{index}/{name}": value for name, value in vars(inclusion).items()}
    for group in _GROUPS:
        arrays |= {f"{group}/{name}": value for name, value in result[group].items()}
    arrays |= {f"images/{index}": value for index, value in enumerate(result["images"].values())}
    about = {name: result[name] for name in _AS_JSON}
    about["images"] = list(result["images"])  # any text is a name
    about["variances"] = result["variances"]
    about["versions"] = result["versions"] or _versions()
    for group in _DATA:
        if data := result[group]:
            arrays |= {f"{group}/{name}": getattr(data, name) for name in _DATA_ARRAYS}
            about[group] = {"drive": data.drive, "notes": data.notes, "frequency": data.frequency}

    if anatomy := result["anatomy"]:
        about["anatomy"] = {"names": anatomy.names} | asdict(anatomy.voxels)

    arrays["about"] = json.dumps(about, default=_plain)
    with created(path, overwrite) as file:
        file.update({name: value for name, value in arrays.items() if value is not None})
        if anatomy:
            file.create_dataset("anatomy", data=anatomy.regions, compression="gzip")
        seal(file, FORMAT, VERSION)


def read_result(path: str | PathLike[str], build: Callable[..., Loaded]) -> Loaded:
    """Read a result's fields, in any format version so far, and pass them to `build`."""
    with opened(path, FORMAT, VERSION) as file:
        stored = datasets(file)
        check_seal(file)
        return build(**_fields(stored))


def mesh_arrays(mesh: Mesh) -> dict[str, Any]:
    """Give the datasets that store a mesh."""
    return {
        "mesh/points": mesh.points,
        "mesh/cells": mesh.cells,
        "mesh/depth": mesh.depth,
        "mesh/electrode_facets": np.concatenate(mesh.electrodes),
        "mesh/facet_counts": [len(facets) for facets in mesh.electrodes],
    }


def stored_mesh(stored: Mapping[str, Any]) -> Mesh:
    """Build the mesh from its stored datasets."""
    facets = np.split(stored["mesh/electrode_facets"], np.cumsum(stored["mesh/facet_counts"])[:-1])
    return Mesh(stored["mesh/points"], stored["mesh/cells"], facets, stored["mesh/depth"])


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES.split():
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def _fields(stored: dict[str, Any]) -> dict[str, Any]:
    about = json.loads(stored["about"])
    mesh = stored_mesh(stored)
    if stored["conductivity"].shape[:1] != (len(mesh.cells),):
        raise ValueError("its image does not fit its mesh")
    data: Any = {
        group: _measurements(stored, group, about[group]) for group in _DATA if group in about
    }
    inclusions: list[Inclusion] = []
    while (group := f"inclusions/{len(inclusions)}/") + "center" in stored:
        values: Any = {each.name: stored.get(group + each.name) for each in fields(Inclusion)}
        inclusions.append(Inclusion(**values))
    about["warnings"] = tuple(about["warnings"])
    return dict(
        mesh=mesh,
        anatomy=_anatomy(stored["anatomy"], about["anatomy"]) if "anatomy" in stored else None,
        history=stored["history"].tolist(),
        variances=about.get("variances", {}),
        **{group: _group(stored, f"{group}/") for group in _GROUPS},
        images={name: stored[f"images/{i}"] for i, name in enumerate(about.get("images", ()))},
        inclusions=tuple(inclusions),
        **{name: stored[name] for name in _OPTIONAL if name in stored},
        **data,
        **{name: stored[name] for name in _ARRAYS},
        **{name: about[name] for name in _AS_JSON},
    )


def _anatomy(regions: Any, about: dict[str, Any]) -> Anatomy:
    place = {name: about[name] for name in ("spacing", "origin", "direction")}
    return Anatomy(regions, {name: index for index, name in enumerate(about["names"])}, **place)


def _group(stored: dict[str, Any], prefix: str) -> dict[str, Any]:
    return {
        key.removeprefix(prefix): each for key, each in stored.items() if key.startswith(prefix)
    }


def _measurements(stored: dict[str, Any], group: str, about: dict[str, Any]) -> Measurements:
    arrays: Any = {name: stored.get(f"{group}/{name}") for name in _DATA_ARRAYS}
    return Measurements(**arrays, **about)
