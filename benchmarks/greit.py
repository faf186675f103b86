"""`DifferenceImager` beside GREIT on GREIT's figures of merit, all at a noise figure of 0.5.

    ./run python benchmarks/greit.py

A disk with 16 electrodes and the adjacent protocol. The targets have 0.05 of its radius, twice its
conductivity, and lie up to 0.85 of the radius from the middle. With movement, each electrode is off
by 1 % of the radius in every frame. The figures are those of Adler et al., Physiol. Meas. 30, 2009.
"""

from dataclasses import replace

import numpy as np
from pyeit import mesh as pyeit_mesh
from pyeit.eit import protocol as pyeit_protocol
from pyeit.eit.greit import GREIT
from scipy import optimize

import eitopt as eit
from eitopt.geometry import deformation

STEPS = (np.arange(32) - 15.5) / 16
PIXELS = np.stack(np.meshgrid(STEPS, STEPS), axis=-1).reshape(-1, 2)
INSIDE = np.hypot(*PIXELS.T) < 0.99
PIXELS = PIXELS[INSIDE]
NAMES = "amplitude", "position", "ringing", "resolution", "deformation"

fine = eit.disk(1, 16, 0.05, cell_size=0.03)
water = eit.simulate(eit.Model(fine, 0.01), 1.0)
used = np.isfinite(water.voltages)


def frame(center, rng=None):
    """The values with a target, on a mesh whose electrodes have moved if there is an `rng`."""
    mesh = fine
    if rng is not None:
        outer = fine.points[deformation.boundary_points(fine)]
        weights = np.exp(
            -((np.linalg.norm(outer[:, None] - fine.electrode_centers, axis=2) / 0.2) ** 4)
        )
        moves = weights / weights.sum(axis=1, keepdims=True) @ rng.normal(0, 0.01 / 2**0.5, (16, 2))
        mesh = replace(fine, points=fine.points + deformation.extended(fine, moves))
    body = fine.average(eit.Phantom(1.0, [eit.Inclusion(center, 0.05, 2.0)]))
    return eit.simulate(eit.Model(mesh, 0.01), body).voltages


def figures(images, centers):
    """The amplitude's scatter over its mean, and the means of the other four. Less is better."""
    rows = []
    for x, center in zip(images, centers, strict=True):
        quarter = x >= x.max() / 4
        middle = PIXELS[quarter].mean(axis=0)
        disk = np.hypot(*(PIXELS - middle).T) <= np.sqrt(quarter.sum() / np.pi) / 16
        ringing = -x[~disk & (x < 0)].sum() / max(x[disk].sum(), 1e-3 * np.abs(x).sum())
        error = abs(np.hypot(*center) - np.hypot(*middle))
        rows.append([x.sum(), error, ringing, np.sqrt(quarter.mean()), np.mean(~disk[quarter])])
    rows = np.array(rows)
    return [rows[:, 0].std() / abs(rows[:, 0].mean()), *rows[:, 1:].mean(axis=0)]


def noise_figure(matrix):
    """Of a (pixels, values) matrix, for a target in the middle."""
    signal = (frame((0, 0)) - water.voltages)[used]
    in_image = np.abs(matrix @ signal).mean() / np.linalg.norm(matrix, axis=1).mean()
    return np.abs(signal).mean() / in_image


def ours(method):
    mesh = eit.disk(1, 16, 0.05)
    imager = eit.DifferenceImager(mesh, water, method=method, noise_figure=0.5)
    step = 1e-6 * np.abs(water.voltages[used]).min()  # a large one would be taken for a fault
    steps = step * np.eye(256)[used.ravel()].reshape(-1, 16, 16)
    return imager(water.voltages + steps)[:, mesh.locate(PIXELS)].T / step


def theirs():
    """pyEIT's GREIT, with its default weighting, on point electrodes in the same places."""
    mesh = pyeit_mesh.create(16, h0=0.05)
    solver = GREIT(mesh, pyeit_protocol.create(16, dist_exc=1, step_meas=1, parser_meas="std"))
    first, second = (np.arctan2(*mesh.node[each, 1::-1]) for each in mesh.el_pos[:2])
    way = np.sign(np.sin(second - first))

    def matrix(logarithm):
        solver.setup(p=0.2, lamb=np.exp(logarithm), n=32, perm=1.0)
        grid = (solver.xg + 1j * solver.yg).ravel() * np.exp(-1j * first)
        grid = np.column_stack([grid.real, way * grid.imag])
        H = solver.H[np.linalg.norm(PIXELS[:, None] - grid, axis=2).argmin(axis=1)]
        return H * np.sign((H @ central).sum())

    central = (frame((0, 0)) - water.voltages)[used]
    return matrix(optimize.brentq(lambda x: noise_figure(matrix(x)) - 0.5, -16, 3, xtol=0.01))


def main() -> None:
    rng = np.random.default_rng(0)
    centers = [
        r * np.array([np.cos(a), np.sin(a)])
        for r, a in zip(np.linspace(0, 0.85, 40), rng.uniform(0, 7, 40), strict=True)
    ]
    matrices = {
        "eitopt": ours("posterior"),
        "eitopt's GREIT": ours("greit"),
        "pyEIT's GREIT": theirs(),
    }
    for moving in None, rng:
        changes = np.array([(frame(each, moving) - water.voltages)[used] for each in centers])
        print(
            f"{'with movement' if moving else 'still':16}",
            *(f"{name:>11}" for name in (*NAMES, "NF")),
        )
        for name, matrix in matrices.items():
            row = *figures(changes @ matrix.T, centers), noise_figure(matrix)
            print(f"{name:16}", *(f"{each:11.3f}" for each in row), flush=True)


if __name__ == "__main__":
    main()
