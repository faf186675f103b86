"""Simulated breasts as cases, and virtual trials of devices on them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from os import PathLike
from typing import Any

import numpy as np

from eitopt.arrays import Array, finite, whole
from eitopt.errors import EitError
from eitopt.geometry.anatomy import LESION
from eitopt.geometry.mesh import Mesh
from eitopt.io.anatomies import read_anatomy
from eitopt.io.meshes.surfaces import mesh_of
from eitopt.io.source import blamed_on
from eitopt.progress import progress_bar
from eitopt.studies.benchmark import Benchmark, benchmark
from eitopt.studies.case import Case
from eitopt.studies.devices import Device, device_of
from eitopt.studies.workers import outcomes
from eitopt.tissues.breasts import Breast, breast

SOUGHT = "carcinoma"
_KINDS = SOUGHT, None, SOUGHT, "fibroadenoma"
_IMAGES = ".mha", ".mhd", ".nii", ".gz", ".nrrd"
_OUT_OF_REGISTER = 0.0015  # m


@dataclass(frozen=True, eq=False)
class _Lesion:
    """Labels the lesion of a breast, if it is of the tissue that is sought."""

    body: Breast
    is_sought: bool

    def __call__(self, points: Array) -> Array:
        return 2 * self.is_sought * (self.body.tissue(points) == 3)


def simulated_breasts(
    count: int = 12,
    seed: int = 0,
    device: str | Device = "ring",
    tissues: Any = None,
    executor: Any = None,
) -> list[Case]:
    """Give random breasts, of which half have a carcinoma and a quarter a fibroadenoma."""
    own, first = device_of(device), whole(seed, "seed", least=0)
    jobs = [
        partial(_case, own, _KINDS[n % 4], f"breast {n + 1}", {}, seed=first + n, tissues=tissues)
        for n in range(whole(count, "count"))
    ]
    return _made(jobs, executor)


def mri_breasts(
    folder: str | PathLike[str],
    labels: Mapping[str, Any],
    count: int | None = None,
    electrodes: int = 64,
    tissues: Any = None,
    executor: Any = None,
) -> list[Case]:
    """Give the breasts of a folder of segmented images, with simulated voltages.

    Each lesion is measured once as a carcinoma and once as a fibroadenoma, so that its size says
    nothing. Each case's anatomy is 1.5 mm out of register.
    """
    with blamed_on(folder) as location:
        files = sorted(each for each in location.iterdir() if each.suffix.lower() in _IMAGES)
        if not files:
            raise EitError("this folder has no MetaImage, NIfTI or NRRD file")
    jobs = [
        partial(_from_an_image, file, labels, electrodes, tissues, seed)
        for seed, file in enumerate(files[:count])
    ]
    return [case for each in _made(jobs, executor) for case in each]


def trial(
    devices: Sequence[str] | Mapping[str, str | Device],
    methods: Any = "find-tissue",
    *,
    radii: Sequence[float] = (0.005, 0.01),
    depths: Sequence[float] = (0.013, 0.022),
    count: int = 10,
    seed: int = 0,
    tissues: Any = None,
    executor: Any = None,
    folder: str | PathLike[str] | None = None,
) -> Benchmark:
    """Run a virtual trial: a benchmark of some devices on the same simulated breasts.

    Each breast has the same tissues in every device. It is measured once without a lesion, and once
    with a carcinoma of each radius at each depth. The mean of the column `found` is the
    sensitivity, and that of `false_alarm` is one less the specificity. The table's
    `summary(by=["device", "radius", "depth"])` gives them with their intervals. The breasts are
    simulated, so this is no clinical evidence.

    Args:
        devices: Names as in `device`, or a dict from labels to names and `Device` objects.
        methods: As in `benchmark`. They get the recording of a sweep, or one frame if a device has
            only one frequency.
        radii: Of the lesions in m.
        depths: Of the lesions' centres in m, straight under a random place among the electrodes.
        count: The number of breasts.
        seed: Of the first of them.
        tissues: The library that the breasts are made of. For a fair trial, give the methods other
            samples of the same tissues.
        executor: As in `compare`. It simulates the data too.
        folder: As in `compare`.
    """
    if not isinstance(devices, Mapping):
        names = [devices] if isinstance(devices, str | Device) else devices
        devices = {
            each if isinstance(each, str) else str(n): each for n, each in enumerate(names, 1)
        }
    sizes, places = (
        finite(np.ravel(e), "radii and depths", (np.size(e),)) for e in (radii, depths)
    )
    if sizes.max() >= places.min():
        raise EitError("a depth is that of a lesion's centre, and must be more than its radius")
    lesions, jobs = [(0.0, 0.0), *product(sizes.tolist(), places.tolist())], []
    seeds = range(whole(seed, "seed", least=0), seed + whole(count, "count"))
    for label, own in zip(devices, map(device_of, devices.values()), strict=True):
        for (radius, depth), n in product(lesions, seeds):
            about = {"device": label, "radius": radius or None, "depth": depth or None, "breast": n}
            name = f"{label} {n}" + f", {1e3 * radius:g} mm at {1e3 * depth:g}" * bool(radius)
            where = (
                {"center": under_the_electrodes(own.mesh, depth, n), "radius": radius}
                if radius
                else {}
            )
            kind = SOUGHT if radius else None
            jobs.append(partial(_case, own, kind, name, about, seed=n, tissues=tissues, **where))
    metrics = "found", "false_alarm", "seconds"
    return benchmark(
        methods, _made(jobs, executor), metrics=metrics, executor=executor, folder=folder
    )


def under_the_electrodes(mesh: Mesh, depth: float, seed: int) -> Array:
    """Draw a point at this depth, among those that lie nearest to an electrode."""
    rng, low, high = np.random.default_rng(seed), mesh.points.min(axis=0), mesh.points.max(axis=0)
    points = rng.uniform(low, high, (40_000, mesh.dimension))
    points = points[np.abs(mesh.clearance(points) - depth) < 0.03 * depth]
    if not len(points := points[mesh.locate(points) >= 0]):
        raise EitError(f"no point of this body is {1e3 * depth:g} mm deep")
    away = np.linalg.norm(points[:, None] - mesh.electrode_centers, axis=2).min(axis=1)
    return points[np.argmax(away <= 1.15 * away.min())]


def _case(own: Device, kind: str | None, name: str, about: dict[str, Any], **options: Any) -> Case:
    body = breast(own.fine_mesh, kind, **options)
    sweep = body.measure(own.frequencies, own.protocol, noise=own.noise, seed=options["seed"])
    return Case(
        own.mesh,
        sweep if len(own.frequencies) > 1 else sweep.frame(),
        truth=body.phantom(min(own.frequencies)),
        objects=_Lesion(body, kind == SOUGHT),
        name=name,
        about=about or {"lesion": kind, "radius": body.lesion and body.lesion.radius},
    )


def _from_an_image(file: Any, labels: Any, electrodes: int, tissues: Any, seed: int) -> list[Case]:
    truth = read_anatomy(file, labels)
    mesh = mesh_of(truth, electrodes, 0.01)
    fine = mesh_of(truth, mesh.electrode_centers, 0.01, cell_size=mesh.size / 12)
    own = Device(mesh, fine, noise=0.001, frequencies=(3e4, 1e5, 3e5, 1e6))
    shift = np.random.default_rng(seed).normal(size=3)
    origin = truth.origin + _OUT_OF_REGISTER * shift / np.linalg.norm(shift)
    anatomy, name = read_anatomy(file, labels, origin=origin), file.name.partition(".")[0]
    return [
        replace(
            _case(
                own,
                kind,
                f"{name}, {kind or 'healthy'}",
                {},
                seed=seed,
                tissues=tissues,
                anatomy=truth,
            ),
            anatomy=anatomy,
        )
        for kind in (
            (SOUGHT, "fibroadenoma") if LESION in truth.names and truth.lesions else (None,)
        )
    ]


def _made(jobs: Sequence[Callable[[], Any]], executor: Any) -> list[Any]:
    """Run the jobs side by side, and give their values in order. One that fails stops all."""
    made = {}
    with progress_bar("breasts", len(jobs)) as advance:
        for index, outcome in outcomes(dict(enumerate(jobs)), executor):
            if isinstance(outcome, Exception):
                raise outcome
            made[index] = outcome
            advance()
    return [made[index] for index in range(len(jobs))]
