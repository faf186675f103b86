"""The speed and the memory of difference imaging, on a simulated chest with 16 electrodes.

./run python benchmarks/recordings.py

With EITOPT_DATA, it also tells how far a dead electrode moves the measured chests' sides.
"""

import os
import resource
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from timeit import repeat

import numpy as np

import eitopt as eit

RATE = 50


def peak_memory() -> str:
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB"


def write_get(path: Path, minutes: int) -> None:
    """A Goe-MF file of a chest that breathes 15 times a minute."""
    model = eit.Model(eit.chest(cell_size=0.02), 0.01)
    lungs = np.hypot(np.abs(model.mesh.centers[:, 0]) - 0.07, model.mesh.centers[:, 1]) < 0.05
    ends = [eit.simulate(model, np.where(lungs, each, 0.3)).voltages for each in (0.15, 0.12)]
    empty, full = (np.abs([np.roll(v[d], -d)[2:15] for d in range(16)]).ravel() for v in ends)
    air, rng = (
        np.sin(np.pi * np.arange(60 * RATE) / RATE / 4)[:, None] ** 2,
        np.random.default_rng(0),
    )
    with path.open("wb") as file:
        for _ in range(minutes):
            values = (empty + air * (full - empty)) * rng.normal(1, 1e-3, (len(air), 208))
            np.pad(values, ((0, 0), (0, 48)), constant_values=1).astype("<f4").tofile(file)


def tilts(path: Path) -> np.ndarray:
    """How far the right side's part moves, in points, as each electrode in turn is left out."""
    recording, mesh = eit.read_recording(path, frame_rate=13), eit.chest(cell_size=0.02)
    whole, *others = (
        eit.breathing(eit.difference(mesh, recording, bad_electrodes=bad)).fractions["right"]
        for bad in ([], *([each] for each in range(16)))
    )
    return 100 * np.abs(np.subtract(others, whole))


with TemporaryDirectory() as folder:
    path, mesh = Path(folder) / "chest.get", eit.chest()
    for minutes in 10, 60:
        write_get(path, minutes)
        began = perf_counter()
        series = eit.difference(mesh, eit.read_recording(path, frame_rate=RATE))
        found = eit.breathing(series)
        series.save(path.with_suffix(".h5"), overwrite=True)
        seconds = perf_counter() - began
        print(f"{minutes} min, {found.rate:.1f} a minute: {seconds:.1f} s, {peak_memory()}")
    began = perf_counter()
    series.save(path.with_suffix(".gif"))
    print(f"movie: {750 / (perf_counter() - began):.0f} frames a second, {peak_memory()}")

    write_get(path, 1)
    recording, mesh = eit.read_recording(path), eit.chest()
    began = perf_counter()
    imager = eit.DifferenceImager(mesh, recording.frame(0))
    print(f"set-up on {mesh}: {perf_counter() - began:.2f} s")
    matrix = np.ones((208, len(mesh.cells)))
    for count in 1, 1000:
        frames, rows = np.array(recording.values[:count, 0], float), np.ones((count, 208))
        own, bare = (
            min(repeat(f, number=3, repeat=9)) / 3
            for f in (lambda x=frames: imager(x), lambda x=rows: x @ matrix)
        )
        print(f"{count} frames: {1e3 * own:.2f} ms, {own / bare:.2f} times the bare product")

if data := os.environ.get("EITOPT_DATA"):
    names = "P04P-1016", "p1130107", "vivo150905_t1_001", "1007_b2"
    points = np.array([tilts(Path(data, "goemf", f"{name}.get")) for name in names])
    print(
        f"a dead electrode moves a side {np.median(points):.1f} points, at most {points.max():.1f}"
    )
