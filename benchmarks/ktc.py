"""The KTC2023 score of `segment` at each level, on measured and simulated tanks.

EITOPT_DATA=… ./run python benchmarks/ktc.py [SIMULATED TANKS [SEED]]
"""

import os
import sys
from itertools import combinations
from pathlib import Path

import numpy as np

import eitopt as eit
from eitopt.geometry.bodies import random_body
from eitopt.studies.cases import at_level

FOLDER = Path(os.environ["EITOPT_DATA"]) / "ktc2023"
RADIUS, WATER = 0.115, 8e-4


def simulated(tank: eit.Case, seed: int, levels, crowded: bool = False) -> list[eit.Case]:
    """One to four objects on another mesh, through a device with the faults of the real one.

    A crowded tank has three to five objects that are hard to see.
    """
    rng, plan = np.random.default_rng(seed), tank.reference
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

    data, water = frame(body(mesh.centers)), frame(WATER)

    def objects(points):
        values = body(points)
        return (values < WATER) + 2 * (values > WATER)

    return [
        eit.Case(
            tank.mesh,
            at_level(data, level),
            reference=at_level(water, level),
            objects=objects,
            about={"level": level},
        )
        for level in levels
    ]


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


def main(count: int = 8, seed: int = 100) -> None:
    measured, drawn = eit.cases("ktc2023", FOLDER, range(1, 8)), range(seed, seed + count)
    sets = {
        "measured": measured,
        "simulated": [case for n in drawn for case in simulated(measured[0], n, (1, 4, 7))],
        "crowded": [case for n in drawn for case in simulated(measured[0], n, (5, 6, 7), True)],
    }
    segment = {"segment": eit.method("segment", contrasts=(0.01, 100), significance=3)}
    for name, cases in sets.items():
        table = eit.benchmark(segment, cases, metrics=["KTC", "seconds"])
        print(name, table.summary(by="level"), table.summary(), sep="\n")
        seconds = table.column("seconds")
        print(f"seconds: median {np.median(seconds):.1f}, most {max(seconds):.1f}\n", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
