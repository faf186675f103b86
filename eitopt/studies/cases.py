"""The standard sets of cases: simulated disks, measured tanks, and breasts."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from eitopt import paper
from eitopt.arrays import Array, whole
from eitopt.errors import EitError
from eitopt.geometry.bodies import random_body
from eitopt.geometry.planar import disk
from eitopt.io.read import read_measurements
from eitopt.io.source import Source, blamed_on
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.simulate import simulate
from eitopt.studies.breasts import mri_breasts, simulated_breasts
from eitopt.studies.case import Case

Folder = str | PathLike[str]

_FINE = 0.0022  # m: the cells of the disk that the data are simulated on
_KTC_RADIUS = 0.115


def cases(name: str, *arguments: Any, **options: Any) -> list[Case]:
    """Give a standard set of cases for `benchmark`. Simulated data come from a finer mesh.

    | Name | Arguments | Cases |
    |---|---|---|
    | "paper" | `noise=0.001, count=1, protocol="rotations"` | The paper's four tumours |
    | "random" | `count=20, seed=0, noise=0.001, protocol="rotations"` | Disks with 0 to 5 objects |
    | "breasts" | `count=12, seed=0, device="ring", tissues=None` | Sweeps of simulated breasts |
    | "mri" | `folder, labels, count=None, electrodes=64, tissues=None` | The same, from MRIs |
    | "ktc2023" | `folder, levels=1` | The Kuopio challenge's tanks, with the truth's outlines |
    | "kit4" | `folder` | Kuopio's open tanks, whose truth is only in photographs |

    The `folder` is one that you have downloaded. The manual's page on benchmarks says more.
    """
    if name not in _SETS:
        raise EitError(f"there are no cases {name!r}; known: {', '.join(_SETS)}")
    try:
        (signature := inspect.signature(_SETS[name])).bind(*arguments, **options)
    except TypeError as error:
        takes = ", ".join(signature.parameters)
        raise EitError(f"the cases {name!r}: {error}; they take {takes}") from None
    return _SETS[name](*arguments, **options)


def _paper(noise: float = 0.001, count: int = 1, protocol: Any = "rotations") -> list[Case]:
    return _disks([paper.PHANTOM] * whole(count, "count"), "paper", noise, protocol)


def _random(
    count: int = 20, seed: int = 0, noise: float = 0.001, protocol: Any = "rotations"
) -> list[Case]:
    rng = np.random.default_rng(whole(seed, "seed", least=0))
    bodies = [random_body(rng, (index + 1) % 6) for index in range(whole(count, "count"))]
    return _disks(bodies, "random", noise, protocol)


def _disks(bodies: Sequence[Any], name: str, noise: float, protocol: Any) -> list[Case]:
    """Measure bodies in the paper's disk, with a noise that the data do not state."""
    fine, mesh = paper.model(_FINE), paper.model(None).mesh
    return [
        Case(
            mesh,
            simulate(fine, body, protocol, noise=noise, seed=index).replace(noise=None),
            truth=body,
            name=f"{name} {index + 1}" if len(bodies) > 1 else name,
            about={"noise": noise},
        )
        for index, body in enumerate(bodies)
    ]


@dataclass(frozen=True, eq=False)
class _Picture:
    """Labels on square pixels over the challenge's tank, with the top row first."""

    labels: Array

    def __call__(self, points: Array) -> Array:
        places = (points * [1, -1] / _KTC_RADIUS + 1) / 2 * len(self.labels)
        columns, rows = np.moveaxis(places.astype(int).clip(0, len(self.labels) - 1), -1, 0)
        return self.labels[rows, columns]


def _ktc2023(folder: Folder, levels: int | Sequence[int] = 1) -> list[Case]:
    """Read the challenge's tanks. Each level leaves out two more electrodes."""
    mesh, found = disk(_KTC_RADIUS, 32, _KTC_RADIUS * np.pi / 32, first_angle=np.pi / 2), []
    files, water = _numbered(folder, "data", "[0-9]*"), read_measurements(Path(folder, "ref.mat"))
    for level in np.ravel(levels).tolist():
        if level not in range(1, 8):
            raise EitError(f"the challenge's levels are 1 to 7, not {level!r}")
        for number, file in files.items():
            found.append(
                Case(
                    mesh,
                    at_level(read_measurements(file), level),
                    reference=at_level(water, level),
                    name=f"tank {number}" + f", level {level}" * (np.size(levels) > 1),
                    objects=_truth_of(Path(folder), number),
                    about={"level": level},
                )
            )
    return found


def at_level(data: Measurements, level: int) -> Measurements:
    """Leave out what the Kuopio challenge leaves out at a level from 1 to 7."""
    lost, voltages = 2 * (level - 1), data.voltages.copy()
    voltages[:, :lost] = voltages[data.currents[:, :lost].any(axis=1)] = np.nan
    return data.replace(voltages=voltages)


def _truth_of(folder: Path, number: str) -> _Picture | None:
    """Find a tank's true picture beside its data, or in the challenge's folder of them."""
    places = folder, folder / "GroundTruths", folder.parent / "GroundTruths"
    for file in (each / f"true{number}.mat" for each in places):
        if file.is_file():
            with blamed_on(file):
                labels = np.asarray(Source(file).variables.get("truth"))
                if labels.shape != (256, 256) or not np.isin(labels, (0, 1, 2)).all():
                    raise EitError("it has no variable `truth` of 256 × 256 labels")
            return _Picture(labels.astype(np.uint8))
    return None


def _kit4(folder: Folder) -> list[Case]:
    mesh = disk(0.14, 16, 0.025, first_angle=np.pi / 2, clockwise=True, depth=0.07)
    files = _numbered(folder, "datamat_", "*")
    water = read_measurements(Path(folder, "datamat_1_0.mat"))
    return [
        Case(mesh, read_measurements(file), reference=water, name=f"tank {number}")
        for number, file in files.items()
        if number != "1_0"
    ]


def _numbered(folder: Folder, stem: str, pattern: str) -> dict[str, Path]:
    with blamed_on(folder) as location:
        files = sorted(location.glob(f"{stem}{pattern}.mat"), key=lambda p: (len(p.name), p.name))
        if not files:
            raise EitError(f"this folder has no file named like {stem}1.mat; download the data")
    return {each.stem.removeprefix(stem): each for each in files}


_SETS: dict[str, Callable[..., list[Case]]] = {
    "paper": _paper,
    "random": _random,
    "breasts": simulated_breasts,
    "mri": mri_breasts,
    "ktc2023": _ktc2023,
    "kit4": _kit4,
}
