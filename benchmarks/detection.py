"""How often `detect` finds what is there, what is not, and whether its intervals hold.

./run python benchmarks/detection.py [BODIES [SEED]]
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import pairwise
from time import perf_counter

import numpy as np
from bodies import Body, random_body

import eitopt as eit
from eitopt import paper

NOISES = 0.001, 0.01
SLACK = 0.005  # m: a finding counts if its centre is this near the inclusion, and its sign is right
model = cache(paper.model)


def examine(body: Body, noise: float, seed: int) -> tuple[list[dict], int, float]:
    """A record for each of the body's blobs, the number of false findings, and the seconds."""
    data = eit.simulate(model(0.0022), body, "rotations", noise=noise, seed=seed)
    began = perf_counter()
    with warnings.catch_warnings(action="ignore"):
        findings = list(eit.detect(model(None).mesh, data.replace(noise=None)).inclusions)
    seconds, records = perf_counter() - began, []
    for blob in sorted(body.blobs, key=lambda each: -each.radius):
        sign = np.sign(blob.conductivity - body.background)
        near = [
            each
            for each in findings
            if np.hypot(*(each.center - blob.center)) < blob.reach + SLACK
            and np.sign(each.conductivity - body.background) == sign
        ]
        records.append(
            {"radius": blob.radius, "from middle": np.hypot(*blob.center), "found": bool(near)}
        )
        if near:
            findings.remove(found := near[0])
            if blob.is_round:
                records[-1]["held"] = [
                    abs(value - truth) <= 1.96 * error
                    for value, truth, error in [
                        *zip(found.center, blob.center, found.center_error, strict=True),
                        (found.radius, blob.radius, found.radius_error),
                        (found.conductivity, blob.conductivity, found.conductivity_error),
                    ]
                ]
    return records, len(findings), seconds


def report(bodies: list[Body], outcomes: list[tuple[list[dict], int, float]]) -> None:
    records = [record for each, _, _ in outcomes for record in each]
    for name, edges in ("radius", (6, 10, 16, 30)), ("from middle", (0, 35, 60, 100)):
        for low, high in pairwise(edges):
            found = [each["found"] for each in records if low <= 1e3 * each[name] < high]
            print(f"  found, {name} {low}–{high} mm: {sum(found)} of {len(found)}")
    false = np.array([count for _, count, _ in outcomes])
    healthy = np.array([not body.blobs for body in bodies])
    print(f"  healthy bodies with a finding: {np.sum(false[healthy] > 0)} of {healthy.sum()}")
    print(f"  false findings in the {np.sum(~healthy)} others: {false[~healthy].sum()}")
    held = np.array([each["held"] for each in records if "held" in each])
    shares = "x {:.0%}, y {:.0%}, radius {:.0%}, conductivity {:.0%}".format(*held.mean(axis=0))
    print(f"  95 % intervals that hold, of {len(held)} round inclusions: {shares}")
    seconds = [each for _, _, each in outcomes]
    print(f"  seconds: median {np.median(seconds):.1f}, most {max(seconds):.1f}", flush=True)


def main(count: int = 100, seed: int = 0) -> None:
    rng = np.random.default_rng(seed)
    bodies = [random_body(rng, index % 6) for index in range(count)]
    with ProcessPoolExecutor() as pool:
        for noise in NOISES:
            print(f"noise {noise:.1%}")
            report(bodies, list(pool.map(examine, bodies, [noise] * count, range(count))))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
