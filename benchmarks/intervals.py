"""How often the 95 % intervals of `posterior` hold the truth, and how wide they are.

./run python benchmarks/intervals.py [BODIES [SEED]]
"""

import sys
from functools import partial

import numpy as np
from uneven import disk, measure

import eitopt as eit
from eitopt.geometry.bodies import uneven_body

VARIATION = {"smooth": 0.2, "patchy": 0.3}  # the standard deviation of ln σ among the bodies
ZONES = {"deep": (0, 0.05), "at the skin": (0.08, 1)}  # distances from the middle, in m


def with_posterior(mesh: eit.Mesh, data: eit.Measurements) -> eit.Result:
    return eit.posterior(eit.reconstruct(mesh, data)).result


def held(zone: str, result: eit.Result, case: eit.Case) -> float:
    """The share of the zone in which the interval holds the truth."""
    truth = case.truth(result.mesh.centers)
    return mean(zone, result, (result.on_cells("low") < truth) & (truth < result.on_cells("high")))


def width(zone: str, result: eit.Result, case: eit.Case) -> float:
    """The intervals' width over that which the bodies' own spread would give."""
    own = np.log(result.on_cells("high") / result.on_cells("low"))
    return mean(zone, result, own) / (2 * 1.96 * VARIATION[case.about["bodies"]])


def mean(zone: str, result: eit.Result, values: np.ndarray) -> float:
    (near, far), radii = ZONES[zone], np.hypot(*result.mesh.centers.T)
    return np.average(values, weights=result.mesh.volumes * (near < radii) * (radii < far))


def main(count: int = 12, first: int = 100) -> None:
    cases = []
    for kind, variation in VARIATION.items():
        for seed in range(first, first + count):
            body = uneven_body(np.random.default_rng(seed), variation, kind == "patchy")
            cases.append(eit.Case(disk(), measure(body, seed), truth=body, about={"bodies": kind}))
    metrics = {f"{f.__name__} {zone}": partial(f, zone) for zone in ZONES for f in (held, width)}
    print(eit.benchmark(with_posterior, cases, metrics=metrics).summary(by="bodies"))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
