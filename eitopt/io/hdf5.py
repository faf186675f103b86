"""Results as HDF5 files. docs/formats.md gives the layout."""

import hashlib
import json
import platform
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import fields
from importlib import metadata
from os import PathLike
from typing import Any, TypeVar

import h5py
import numpy as np

from eitopt.errors import EitError
from eitopt.forward.conductivity import on_cells
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.phantom import Inclusion
from eitopt.io.atomic import writing
from eitopt.io.containers import datasets
from eitopt.io.source import Source, blamed_on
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

    # Built in memory: HDF5 does not survive a disk that fills up under it.
    with h5py.File(f"{id(arrays)}", "w", driver="core", backing_store=False) as file:
        file.attrs.update(format=FORMAT, format_version=VERSION)
        file["about"] = json.dumps(about, default=_plain)
        for name, value in arrays.items():
            if value is not None:
                file.create_dataset(
                    name, data=value, fletcher32=np.ndim(value) > 0 < np.size(value)
                )
        seal(file, ("about", *arrays))
        file.flush()
        image = file.id.get_file_image()
    with writing(path, overwrite) as partial:
        partial.write_bytes(image)


def read_result(path: str | PathLike[str], build: Callable[..., Loaded]) -> Loaded:
    """`build` of the fields that `write_result` wrote, in any format version so far."""
    with opened(path, FORMAT, VERSION) as file:
        return build(**_fields(checked(file)))


@contextmanager
def opened(path: str | PathLike[str], name: str, newest: int) -> Iterator[h5py.File]:
    """One of our files in the format `name`. Any fault in reading it becomes an `EitError`."""
    with blamed_on(path) as location:
        if not Source(location, large=True).head.startswith(b"\x89HDF"):
            raise EitError("this is not an eitopt result: it is no HDF5 file")
        try:
            with h5py.File(location, "r") as file:
                if file.attrs.get("format") != name:
                    raise EitError("this HDF5 file is not an eitopt result")
                if (version := int(file.attrs["format_version"])) > newest:
                    raise EitError(
                        f"it has format version {version}, and this eitopt reads up to version "
                        f"{newest}; upgrade eitopt"
                    )
                yield file
        except EitError:
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError) as error:
            raise EitError(f"this result is truncated or damaged ({error})") from None


def seal(file: h5py.File, names: Iterable[str]) -> None:
    """State the checksum of those of the named datasets that it has."""
    file.attrs["checksum"] = _checksum({name: file[name][()] for name in names if name in file})


def _checksum(stored: Mapping[str, Any]) -> str:
    """SHA-256 of all names, shapes and values. HDF5's own checksums leave out numbers and text."""
    digest = hashlib.sha256()
    for name in sorted(stored):
        value = np.asarray(stored[name])
        digest.update(f"{name} {value.shape}".encode() + value.tobytes())
    return digest.hexdigest()


def checked(file: h5py.File, skipped: str = "") -> dict[str, Any]:
    """Its datasets, which must have its checksum, if it states one."""
    stored = datasets(file, skipped)
    if "checksum" in file.attrs and file.attrs["checksum"] != _checksum(stored):
        raise ValueError("its checksum is wrong")
    return stored


def mesh_arrays(mesh: Mesh) -> dict[str, Any]:
    """Its datasets."""
    return {
        "mesh/points": mesh.points,
        "mesh/cells": mesh.cells,
        "mesh/depth": mesh.depth,
        "mesh/electrode_facets": np.concatenate(mesh.electrodes),
        "mesh/facet_counts": [len(facets) for facets in mesh.electrodes],
    }


def stored_mesh(stored: Mapping[str, Any]) -> Mesh:
    """The mesh of those."""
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
    on_cells(mesh, stored["conductivity"])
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


def _group(stored: dict[str, Any], prefix: str) -> dict[str, Any]:
    return {
        key.removeprefix(prefix): each for key, each in stored.items() if key.startswith(prefix)
    }


def _measurements(stored: dict[str, Any], group: str, about: dict[str, Any]) -> Measurements:
    arrays: Any = {name: stored.get(f"{group}/{name}") for name in _DATA_ARRAYS}
    return Measurements(**arrays, **about)
