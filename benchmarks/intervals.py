"""How often the 95 % intervals of `posterior` hold the truth, and how wide they are.

./run python benchmarks/intervals.py [BODIES [SEED]]
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from bodies import uneven_body
from uneven import disk, measure

import eitopt as eit

VARIATION = {"smooth": 0.2, "patchy": 0.3}  # the standard deviation of ln σ among the bodies


def examine(kind: str, seed: int) -> list[float]:
    """Coverage and relative width, within 50 mm of the middle and within 20 mm of the skin."""
    body, mesh = uneven_body(np.random.default_rng(seed), VARIATION[kind], kind == "patchy"), disk()
    with warnings.catch_warnings(action="ignore"):
        low, high = eit.posterior(eit.reconstruct(mesh, measure(body, seed))).interval(mesh.centers)
    truth, radii = body(mesh.centers), np.hypot(*mesh.centers.T)
    figures = (low < truth) & (truth < high), np.log(high / low) / (2 * 1.96 * VARIATION[kind])
    zones = radii < 0.05, radii > 0.08
    return [np.average(each, weights=mesh.volumes * zone) for zone in zones for each in figures]


def main(count: int = 12, seed: int = 100) -> None:
    with ProcessPoolExecutor() as pool:
        for kind in VARIATION:
            rows = list(pool.map(examine, [kind] * count, range(seed, seed + count)))
            line = "{}: deep {:.1%} at a width of {:.3f}; at the skin {:.1%} at {:.3f}"
            print(line.format(kind, *np.mean(rows, axis=0)), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
