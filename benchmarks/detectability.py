"""How often `detect` finds a ball of the radius that `detectability` states. It should be half.

./run python benchmarks/detectability.py [RUNS [DEVICE ...]]
"""

import sys

import numpy as np

import eitopt as eit

NOISE = 0.001


def cases(name: str, count: int) -> list[eit.Case]:
    """Balls of twice the background's conductivity, at random places where they fit."""
    device, rng = eit.device(name), np.random.default_rng(2)
    mesh, body = device.mesh, eit.Model(device.fine_mesh, 0.01)
    radii = eit.detectability(mesh, device.protocol, NOISE)
    chances = mesh.volumes * (radii < 0.75 * mesh.clearance(mesh.centers)) * (radii < 0.015)
    found = []
    for seed, cell in enumerate(rng.choice(len(radii), count, p=chances / chances.sum())):
        truth = eit.Phantom(0.2, [eit.Inclusion(mesh.centers[cell], radii[cell], 0.4)])
        # Maxwell Garnett's rule gives the ball its true effect, though it is as small as the cells.
        share = (body.mesh.average(truth) / 0.2 - 1) / (1 + mesh.dimension)
        mixed = 0.2 * (1 + (mesh.dimension - 1) * share) / (1 - share)
        data = eit.simulate(body, mixed, device.protocol, noise=NOISE, seed=seed + 1000)
        about = {"device": name, "radius": radii[cell]}
        found.append(eit.Case(mesh, data.replace(noise=None), truth=truth, about=about))
    return found


def found(result: eit.Result, case: eit.Case) -> bool:
    (ball,) = case.truth.inclusions
    away = [np.linalg.norm(each.center - ball.center) for each in result.inclusions]
    return bool(min(away, default=np.inf) < ball.radius + 0.005)


def main(count: str = "20", *devices: str) -> None:
    every = [
        c for name in devices or ("cup", "plates", "hand-held") for c in cases(name, int(count))
    ]
    table = eit.benchmark("detect", every, metrics=[found, "seconds"])
    print(table, table.summary(by="device"), sep="\n\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
