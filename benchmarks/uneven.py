"""What `detect` finds in bodies that are not uniform, and under the mistakes that users make.

    ./run python benchmarks/uneven.py [backgrounds|mistakes [RUNS [SEED [SIGNIFICANCE]]]]

The body is a disk of radius 100 mm with 16 electrodes, at 0.1 % noise that the data do not state.
The protocol is adjacent, trigonometric and rotations in turn.
"""

import re
import sys
from dataclasses import replace
from functools import cache

import numpy as np

import eitopt as eit
from eitopt.geometry.bodies import Blob, somewhere, uneven_body

PROTOCOLS = "adjacent", "trigonometric", "rotations"
RADIUS, CONTRAST, SLACK = 0.015, 2.5, 0.005


@cache
def disk(cell_size=None):
    return eit.disk(0.1, 16, 0.024, cell_size=cell_size)


def measure(body, seed: int, mesh=None, visit: int = 0) -> eit.Measurements:
    model = eit.Model(mesh or disk(0.0025), 0.01)
    data = eit.simulate(model, body, PROTOCOLS[seed % 3], noise=1e-3, seed=2 * seed + visit)
    return data.replace(noise=None)


def case_of(body, data, reference=None, cause: str = "(?!)") -> eit.Case:
    """A case in which a warning should match the `cause`."""
    return eit.Case(disk(), data, truth=body, reference=reference, about={"cause": cause})


def outcome(result: eit.Result, case: eit.Case) -> dict:
    """What was found, what was not there, and whether a warning names the cause."""
    body, cause = case.truth, case.about["cause"]
    findings, errors = list(result.inclusions), []
    for blob in body.tumours:
        for each in findings:
            if (
                np.hypot(*(each.center - blob.center)) < blob.radius + SLACK
                and each.conductivity > blob.conductivity / CONTRAST
            ):
                errors.append(abs(each.conductivity / blob.conductivity - 1))
                findings.remove(each)
                break
    return {
        "tumours": len(body.tumours),
        "errors": errors,
        "false": len(findings),
        "named": bool(re.search(cause, " ".join(result.warnings))),
        "seconds": eit.metrics.seconds(result, case),
    }


def with_tumour(rng, body):
    return body.with_tumour(somewhere(rng, 0.075), RADIUS, CONTRAST)


def healthy(rng, seed):
    body = uneven_body(rng, rng.uniform(0, 0.3))
    return case_of(body, measure(body, seed))


def one_tumour(rng, seed):
    body = with_tumour(rng, uneven_body(rng, rng.uniform(0, 0.3)))
    return case_of(body, measure(body, seed))


def cooler_rim(rng, seed):
    body, change, power = uneven_body(rng, 0), rng.uniform(0.01, 0.05), rng.choice([2, 4, 8, 30])

    def later(points):
        return body(points) * (1 - change * np.tanh((np.hypot(*points.T) / 0.085) ** power))

    return case_of(body, measure(later, seed), measure(body, seed, visit=1))


def channel_gain(rng, seed):
    body, channel = with_tumour(rng, uneven_body(rng, 0)), rng.integers(16)
    data, gain = measure(body, seed), 1 + rng.choice([-1, 1]) * rng.uniform(0.01, 0.1)
    data = data.replace(voltages=data.voltages * np.where(np.arange(16) == channel, gain, 1))
    return case_of(body, data, cause=rf"(channel|electrode) {channel + 1}\b[^:]*gain")


def swapped_cables(rng, seed):
    body, order, first = with_tumour(rng, uneven_body(rng, 0)), np.arange(16), rng.integers(16)
    pair = sorted([first, (first + rng.choice([1, 1, 2, 5])) % 16])
    order[pair] = pair[::-1]
    mesh = replace(disk(0.0025), electrodes=[disk(0.0025).electrodes[each] for each in order])
    data, water = measure(body, seed, mesh), measure(0.2, seed, mesh, visit=1)
    return case_of(body, data, water, rf"{pair[0] + 1} and {pair[1] + 1} seem swapped")


def earlier_visit(rng, seed):
    before = uneven_body(rng, rng.uniform(0.1, 0.5))
    body = with_tumour(rng, before)
    return case_of(body, measure(body, seed), measure(before, seed, visit=1))


def at_the_skin(rng, seed):
    angle = rng.uniform(0, 7)
    way, radius = np.array([np.cos(angle), np.sin(angle)]), rng.uniform(0.01, 0.015)
    shallow = Blob(way * (0.1 - rng.uniform(0.3, 1) * radius), radius, 0.2 * CONTRAST)
    strong = Blob(way * 0.02 + somewhere(rng, 0.03), 0.03, 0.8)
    body = replace(uneven_body(rng, 0), tumours=(shallow, strong))
    return case_of(body, measure(body, seed))


def gap_in_the_belt(rng, seed):
    body, spacing = uneven_body(rng, 0), 2 * np.pi / (16 + rng.uniform(0.2, 1.5))
    mesh = eit.disk(0.1, spacing * np.arange(16), 0.024, cell_size=0.0025)
    return case_of(body, measure(body, seed, mesh), cause="geometry")


KINDS = {
    "backgrounds": (50, healthy, one_tumour),
    "mistakes": (
        21,
        cooler_rim,
        channel_gain,
        swapped_cables,
        earlier_visit,
        at_the_skin,
        gap_in_the_belt,
    ),
}


def made(case, seed: int) -> eit.Case:
    return case(np.random.default_rng([seed, len(case.__name__)]), seed)


def main(kind: str, count: int = 0, seed: int = 0, significance: int = 4) -> None:
    count, cases = count or KINDS[kind][0], KINDS[kind][1:]
    print("case             runs    found  with false  unwarned  cause named  error in σ  seconds")
    detect = eit.method("detect", significance=significance)
    for case in cases:
        bodies = [made(case, each) for each in range(seed, seed + count)]
        runs = eit.benchmark({"detect": detect}, bodies, metrics=outcome).column("outcome")
        errors = [error for each in runs for error in each["errors"]]
        false = [each for each in runs if each["false"]]
        tumours = sum(each["tumours"] for each in runs)
        print(
            f"{case.__name__:16} {count:4} {len(errors):4}/{tumours:3} "
            f"{len(false):11} {sum(not each['named'] for each in false):9} "
            f"{sum(each['named'] for each in runs):12} {np.median(errors or [0]):11.0%} "
            f"{np.median([each['seconds'] for each in runs]):8.1f}",
            flush=True,
        )


if __name__ == "__main__":
    for chosen in sys.argv[1:2] or KINDS:
        main(chosen, *map(int, sys.argv[2:]))
