"""The KTC2023 score of examples/ktc2023.py at each level, on measured and simulated tanks.

EITOPT_DATA=… ./run python benchmarks/ktc.py [SIMULATED TANKS [SEED]]
"""

import os
import runpy
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import combinations
from pathlib import Path
from time import perf_counter

import numpy as np
from bodies import random_body
from scipy.io import loadmat

import eitopt as eit

example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "ktc2023.py"))
FOLDER = Path(os.environ["EITOPT_DATA"]) / "ktc2023"
RADIUS, WATER, LEVELS = example["RADIUS"], 8e-4, range(1, 8)
tank = cache(example["tank"])


def measured(number: int) -> tuple[eit.Measurements, eit.Measurements, np.ndarray]:
    """The data, the water and the truth of one of the challenge's training cases."""
    data, water = (
        eit.read_measurements(FOLDER / f"{name}.mat") for name in (f"data{number}", "ref")
    )
    return data, water, loadmat(FOLDER / f"true{number}.mat")["truth"]


@cache
def simulated(
    seed: int, crowded: bool = False
) -> tuple[eit.Measurements, eit.Measurements, np.ndarray]:
    """The same for one to four objects, on another mesh, through a device with like faults."""
    rng, plan = np.random.default_rng(seed), eit.read_measurements(FOLDER / "ref.mat")
    shapes = {"sizes": (0.13, 0.33), "contrasts": (20, 500), "round_share": 0.3}
    body = random_body(rng, 1 + seed % 4, radius=RADIUS, background=WATER, **shapes)
    while crowded and not is_hard(body, 3 + seed % 3):
        body = random_body(rng, 3 + seed % 3, radius=RADIUS, background=WATER, **shapes)
    angles = np.arange(32) * np.pi / 16 + rng.normal(0, 0.005, 32)
    mesh = eit.disk(RADIUS, angles, RADIUS * np.pi / 32, first_angle=np.pi / 2, cell_size=0.003)
    contacts = 1e-3 * np.exp(rng.normal(0, 1, 32))
    mixing = np.diag(rng.normal(1, 0.03, 31)) + rng.normal(0, 0.002, (31, 31))
    noise = np.where(np.arange(31) < 29, 0.0015, 0.008)  # V

    def frame(conductivity) -> eit.Measurements:
        model = eit.Model(mesh, contacts * np.exp(rng.normal(0, 0.2, 32)))
        clean = eit.simulate(model, conductivity, plan).voltages
        return plan.replace(voltages=clean @ mixing + rng.normal(0, noise, clean.shape))

    steps = RADIUS * (np.arange(256) - 127.5) / 128
    values = body(np.stack(np.meshgrid(steps, -steps), axis=-1))
    return frame(body(mesh.centers)), frame(WATER), (values < WATER) + 2 * (values > WATER)


def is_hard(body, count: int) -> bool:
    """Whether objects of both signs lie within 20 mm, and one is before the missing electrodes."""
    close = any(
        np.hypot(*(a.center - b.center)) - a.radius - b.radius < 0.02
        for a, b in combinations(body.blobs, 2)
        if (a.conductivity > WATER) != (b.conductivity > WATER)
    )
    blind = any(
        x < 0 < y and np.hypot(x, y) > RADIUS / 2 for x, y in (b.center for b in body.blobs)
    )
    return len(body.blobs) == count and close and blind


def crowded(seed: int) -> tuple[eit.Measurements, eit.Measurements, np.ndarray]:
    """The same for three to five objects that are hard to see."""
    return simulated(seed, crowded=True)


def scores(make, number: int, levels) -> list[tuple[float, float, float]]:
    """The score, the seconds and the misfit over the noise at each level."""
    (data, water, truth), outcomes = make(number), []
    for level in levels:
        began = perf_counter()
        with warnings.catch_warnings(action="ignore"):
            result = example["outlined"](tank(), data, water, level)
        seconds, misfit = (
            perf_counter() - began,
            result.settings["misfit"] / result.settings["noise"],
        )
        outcomes.append((eit.ktc_score(example["image"](result), truth), seconds, misfit))
    return outcomes


def main(count: int = 8, seed: int = 100) -> None:
    drawn = range(seed, seed + count)
    sets = (
        (measured, range(1, 5), LEVELS),
        (simulated, drawn, (1, 4, 7)),
        (crowded, drawn, (5, 6, 7)),
    )
    with ProcessPoolExecutor() as pool:
        for make, numbers, levels in sets:
            outcomes = pool.map(partial(scores, make, levels=levels), numbers)
            points, seconds, misfits = np.array(list(outcomes)).T
            row = (f"{n}: {each:.3f}" for n, each in zip(levels, points.mean(axis=1), strict=True))
            times = f"seconds: median {np.median(seconds):.1f}, most {seconds.max():.1f}"
            times += f"; misfit at most {misfits.max():.1f} times the noise"
            print(f"{make.__name__:10}", *row, f"mean {points.mean():.3f};", times, flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
