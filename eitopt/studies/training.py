"""Many simulated bodies with their data, to train or test a learned method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from eitopt import limits
from eitopt.arrays import Array, whole
from eitopt.errors import EitError
from eitopt.forward.conductivity import Conductivity, on_cells
from eitopt.forward.model import Model
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.phantom import Inclusion, Phantom
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.protocols import Protocol, blank_for
from eitopt.measurements.simulate import checked_noise, simulate
from eitopt.progress import progress_bar
from eitopt.studies.workers import outcomes

_CELLS_A_JOB = 400_000  # a few seconds, against the second that a process takes to start


@dataclass(frozen=True, eq=False, repr=False)
class TrainingSet:
    """Simulated bodies and their data, a row for each.

    Attributes:
        conductivity: (count, c) in S/m, or (count, c, d, d).
        values: (count, n) with their noise, in the order of `linearize`.
        phantoms: The bodies as they were drawn.
    """

    conductivity: Array
    values: Array
    phantoms: tuple[Any, ...]

    def __repr__(self) -> str:
        return f"TrainingSet({len(self.values)} bodies, {self.values.shape[1]} values each)"


def training_set(
    model: Model,
    count: int,
    protocol: str | Protocol | Measurements = "adjacent",
    *,
    phantom: Callable[[np.random.Generator], Conductivity] | None = None,
    noise: float = 0,
    seed: int = 0,
    mesh: Mesh | None = None,
    executor: Any = None,
    progress: bool = True,
) -> TrainingSet:
    """Simulate random bodies on all cores, each with its own noise.

    A body and its noise follow from `seed` and its number alone, whatever `count` or `executor`.

    Args:
        model: The forward model.
        count: How many bodies.
        protocol: As in `simulate`.
        phantom: Draws one body from a NumPy generator. By default one to four circles or balls in
            0.2 S/m, with radii of 5 to 17 % of the body's size, 1.5 to 4 times above or below it.
        noise: Standard deviation of the Gaussian noise, as a fraction of each body's values' RMS.
        seed: Of the bodies and the noise.
        mesh: On which the conductivities are given back. By default the model's; a coarser one
            keeps a method from inverting on the mesh that made its data.
        executor: As in `compare`.
        progress: Whether to show a progress bar on a terminal.
    """
    blank, noise, mesh = blank_for(model, protocol), checked_noise(noise), mesh or model.mesh
    if not isinstance(mesh, Mesh) or not (phantom is None or callable(phantom)):
        raise EitError("mesh must be a Mesh, and phantom a function of a NumPy generator")
    limits.check_memory(16.0 * whole(count, "count") * (len(mesh.cells) + blank.measured.size))
    draw = phantom or partial(_random_phantom, model.mesh)
    seeds = np.random.SeedSequence(whole(seed, "seed", least=0)).spawn(count)
    size = max(_CELLS_A_JOB // len(model.mesh.cells) // model.mesh.dimension**2, 4)
    jobs = {
        first: partial(_samples, model, blank, draw, noise, mesh, seeds[first : first + size])
        for first in range(0, count, size)
    }
    done = {}
    with progress_bar("batches", len(jobs), shown=progress) as advance:
        for first, outcome in outcomes(jobs, executor):
            if isinstance(outcome, Exception):
                raise outcome
            done[first] = outcome
            advance()
    bodies, fields, values = zip(*(each for first in jobs for each in done[first]), strict=True)
    if len({each.shape for each in fields}) > 1:
        raise EitError("the phantoms must be all scalars or all tensors")
    return TrainingSet(np.array(fields), np.array(values), bodies)


def _samples(
    model: Model, blank: Measurements, draw: Any, noise: float, mesh: Mesh, seeds: Sequence[Any]
) -> list[tuple[Any, Array, Array]]:
    samples = []
    for rng in map(np.random.default_rng, seeds):
        body = draw(rng)
        field = on_cells(model.mesh, body)
        data = simulate(model, field, blank, noise=noise, seed=int(rng.integers(2**63))).measured
        field = field if mesh is model.mesh else on_cells(mesh, body)
        samples.append((body, field, data[np.isfinite(blank.measured)]))
    return samples


def _random_phantom(mesh: Mesh, rng: np.random.Generator) -> Phantom:
    room, inclusions = mesh.clearance(mesh.centers), []
    for _ in range(rng.integers(1, 5)):
        radius = min(rng.uniform(0.05, 0.17) * mesh.size, 0.9 * room.max())
        weights = mesh.volumes * (room > radius)
        corners = mesh.points[mesh.cells[rng.choice(len(room), p=weights / weights.sum())]]
        center = rng.dirichlet(np.ones(len(corners))) @ corners
        contrast = np.exp(rng.uniform(np.log(1.5), np.log(4)) * rng.choice([-1, 1]))
        inclusions.append(Inclusion(center, radius, 0.2 * contrast))
    return Phantom(0.2, inclusions)
