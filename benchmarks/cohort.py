"""`find_tissue` on simulated breasts: carcinoma against healthy and benign.

    ./run python benchmarks/cohort.py FOLDER [FIRST [LAST]]
    ./run python benchmarks/cohort.py own [FIRST [LAST]]

FOLDER holds NNN.npz, with `frequencies`, `currents` (31, 32) in A and `voltages` (4, 31, 32) in V,
and truth.csv. "own" are those of `eitopt.breast`: they are made of every other sample of the
library, and are searched with the rest.
"""

import csv
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from time import process_time

import numpy as np
from scipy import special

import eitopt as eit

KINDS = None, "carcinoma", "fibroadenoma", "carcinoma", None, "carcinoma", "mastopathy", "carcinoma"


@cache
def disk(cell_size=None):
    return eit.disk(0.06, 32, np.pi * 0.06 / 32, depth=0.02, cell_size=cell_size)


def stored(folder: Path, number: int):
    """The recording, any carcinoma, and the library to search with."""
    with (folder / "truth.csv").open() as file:
        row = list(csv.DictReader(file))[number]
    arrays, lesion = np.load(folder / row["file"]), None
    if row["kind"] == "carcinoma":
        lesion = eit.Inclusion((float(row["x"]), float(row["y"])), float(row["radius"]), 0.3)
    protocol, values = eit.Protocol(arrays["currents"]), arrays["voltages"][None]
    return eit.Recording(protocol, values, frequencies=arrays["frequencies"]), lesion, None


def own(number: int):
    halves = [{n: t.samples[i::2] for n, t in eit.read_tissues().items()} for i in (0, 1)]
    kind = KINDS[number % len(KINDS)]
    body = eit.breast(disk(0.0016), kind, seed=number, tissues=halves[1])
    return (
        body.measure([3e4, 1e5, 3e5, 1e6]),
        body.lesion if kind == "carcinoma" else None,
        halves[0],
    )


def examine(make, number: int) -> tuple[float, ...]:
    """The log odds, the likeliest place's distance from a carcinoma, misfit, warnings and time."""
    (recording, lesion, library), began = make(number), process_time()
    with warnings.catch_warnings(action="ignore"):
        found = eit.find_tissue(disk(), recording, "carcinoma", tissues=library)
    place = disk().centers[found.probability.argmax()]
    miss = np.linalg.norm(place - lesion.center) - lesion.radius if lesion else np.nan
    seconds = process_time() - began
    return found.log_odds, miss, found.settings["misfit"], len(found.warnings), seconds


def main(source: str, first: str = "60", last: str = "120") -> None:
    make = own if source == "own" else partial(stored, Path(source))
    with ProcessPoolExecutor() as pool:
        rows = pool.map(partial(examine, make), range(int(first), int(last)))
        odds, misses, misfits, warned, seconds = np.array(list(rows)).T
    ill = np.isfinite(misses)
    curve = eit.roc(odds, ill)
    curve.plot().savefig("cohort.png", dpi=100)
    print(f"{curve}; found at 90 % specificity: {curve.sensitivity(0.9):.0%}")
    print(f"within 5 mm of the carcinoma: {np.sum(misses < 0.005)} of {ill.sum()}")
    print(f"Brier score: {np.mean((special.expit(odds) - ill) ** 2):.3f}")
    print(f"odds over 20 to 1: {np.sum(ill[odds > 3])} right of {np.sum(odds > 3)}")
    print(f"misfit: at most {misfits.max():.2%}; bodies with a warning: {np.sum(warned > 0)}")
    print(f"CPU seconds: median {np.median(seconds):.1f}, most {seconds.max():.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
