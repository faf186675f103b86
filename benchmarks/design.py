"""What designed current patterns gain on the paper's phantom, at equal current and noise in volts.

    ./run python benchmarks/design.py [SEEDS]

Every protocol has 16 patterns at most, reads all electrodes, and drives no electrode harder than
the paper's own patterns do. The noise is 1 % of the RMS of their voltages.
"""

import sys
from functools import partial
from itertools import product

import numpy as np

import eitopt as eit
from eitopt import paper


def tumours_found(result: eit.Result, case: eit.Case) -> int:
    return sum(
        any(
            np.linalg.norm(each.center - true.center) < true.radius + 0.005
            for each in result.inclusions
        )
        for true in case.truth.inclusions
    )


def main(seeds: int = 6) -> None:
    body, model = paper.model(0.003), paper.model(None)
    own = eit.simulate(body, paper.PHANTOM, "rotations")
    current, noise = np.abs(own.currents).max(), 0.01 * np.sqrt(np.mean(own.voltages**2))
    design = partial(eit.design_patterns, model, 0.2, current=current, noise=noise, count=16)
    patterns = {
        "the paper's": own.currents,
        "adjacent": eit.protocol("adjacent", 16, amplitude=current).patterns,
        "trigonometric": eit.protocol("trigonometric", 16, amplitude=current).patterns,
        "designed, one pair": design(total_current=current).patterns,
        "designed": design().patterns,
    }
    print(f"{1e3 * current:.0f} mA at most, and {1e3 * noise:.1f} mV of noise")
    cases = []
    for name, factor, seed in product(patterns, (1, 0.5), range(seeds)):
        clean = eit.simulate(body, paper.PHANTOM, eit.Protocol(patterns[name]))
        scatter = np.random.default_rng(seed).normal(0, factor * noise, clean.measured.shape)
        data = clean.replace(measured=clean.measured + scatter)
        about = {"patterns": name, "noise": factor * noise}
        cases.append(eit.Case(model.mesh, data, truth=paper.PHANTOM, about=about))
    table = eit.benchmark("detect", cases, metrics=[tumours_found, "N_sigma"])
    print(table, table.summary(by=["patterns", "noise"]), sep="\n\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
