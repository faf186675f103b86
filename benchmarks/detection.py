"""How often `detect` finds what is there, what is not, and whether its intervals hold.

./run python benchmarks/detection.py [BODIES [SEED]]
"""

import sys
from itertools import pairwise

import numpy as np

import eitopt as eit

NOISES = 0.001, 0.01
SLACK = 0.005  # m: a finding counts if its centre is this near the inclusion, and its sign is right


def matched(result: eit.Result, case: eit.Case) -> tuple[list[dict], int]:
    """Give a record for each of the body's inclusions, and the number of false findings."""
    body, findings, records = case.truth, list(result.inclusions), []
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
    return records, len(findings)


def report(table) -> None:
    bodies, outcomes = [case.truth for case in table.cases], table.column("matched")
    records = [record for each, _ in outcomes for record in each]
    for name, edges in ("radius", (6, 10, 16, 30)), ("from middle", (0, 35, 60, 100)):
        for low, high in pairwise(edges):
            found = [each["found"] for each in records if low <= 1e3 * each[name] < high]
            print(f"  found, {name} {low}–{high} mm: {sum(found)} of {len(found)}")
    false = np.array([count for _, count in outcomes])
    healthy = np.array([not body.blobs for body in bodies])
    print(f"  healthy bodies with a finding: {np.sum(false[healthy] > 0)} of {healthy.sum()}")
    print(f"  false findings in the {np.sum(~healthy)} others: {false[~healthy].sum()}")
    held = np.array([each["held"] for each in records if "held" in each])
    shares = "x {:.0%}, y {:.0%}, radius {:.0%}, conductivity {:.0%}".format(*held.mean(axis=0))
    print(f"  95 % intervals that hold, of {len(held)} round inclusions: {shares}")
    seconds = table.column("seconds")
    print(f"  seconds: median {np.median(seconds):.1f}, most {max(seconds):.1f}", flush=True)


def main(count: int = 100, seed: int = 0) -> None:
    for noise in NOISES:
        print(f"noise {noise:.1%}")
        cases = eit.cases("random", count, seed, noise)
        report(eit.benchmark("detect", cases, metrics=[matched, "seconds"]))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
