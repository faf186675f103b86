"""What designed current patterns gain on the paper's phantom, at equal current and noise in volts.

    ./run python benchmarks/design.py [SEEDS]

Every protocol has 16 patterns at most, reads all electrodes, and drives no electrode harder than
the paper's own patterns do. The noise is 1 % of the RMS of their voltages.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import eitopt as eit
from eitopt import paper


def examine(clean: eit.Measurements, noise: float, seed: int) -> tuple[int, float]:
    """How many of the four tumours `detect` finds, and the error of its image."""
    values = clean.measured + np.random.default_rng(seed).normal(0, noise, clean.measured.shape)
    with warnings.catch_warnings(action="ignore"):
        result = eit.detect(paper.model(None).mesh, clean.replace(measured=values))
    found = [
        any(
            np.linalg.norm(each.center - true.center) < true.radius + 0.005
            for each in result.inclusions
        )
        for true in paper.PHANTOM.inclusions
    ]
    return sum(found), eit.image_error(result, paper.PHANTOM)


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
    with ProcessPoolExecutor() as pool:
        for name, each in patterns.items():
            clean = eit.simulate(body, paper.PHANTOM, eit.Protocol(each))
            for factor in 1, 0.5:
                found, errors = zip(
                    *pool.map(partial(examine, clean, factor * noise), range(seeds)), strict=True
                )
                print(
                    f"{name:19} noise × {factor:<3}: found {found}, N_σ {np.mean(errors):.3f}",
                    flush=True,
                )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
