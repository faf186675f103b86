"""What a device would measure on a known body."""

import numpy as np

from eitopt.arrays import positive, whole
from eitopt.errors import EitError
from eitopt.forward.conductivity import Conductivity
from eitopt.forward.model import Model
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.phantom import Phantom
from eitopt.measurements import protocols
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.transfer import predict


def simulate(
    model: Model,
    conductivity: Conductivity,
    protocol: str | protocols.Protocol | Measurements = "adjacent",
    *,
    noise: float = 0,
    seed: int = 0,
    frequency: float | None = None,
) -> Measurements:
    """Simulate noisy measurements of a body. To test a method, invert them on a coarser mesh.

    Args:
        model: The forward model.
        conductivity: In S/m: a number, (c,), (c, d, d), or a phantom.
        protocol: A protocol, its name, or measurements whose protocol is to be repeated.
        noise: Standard deviation of the Gaussian noise, as a fraction of the values' RMS. Complex
            values get half of its variance in each part.
        seed: Of the noise.
        frequency: In Hz, to state with the values. By default the protocol's.
    """
    blank = protocols.blank_for(model, protocol)
    noise = checked_noise(noise)
    if isinstance(conductivity, Phantom):
        _check_inside(conductivity, model.mesh)
    values = predict(blank, model.conductance(conductivity)) + 0 * blank.measured.real
    deviation = noise * np.sqrt(np.nanmean(np.abs(values) ** 2) / (1 + np.iscomplexobj(values)))
    rng, frequency = (
        np.random.default_rng(whole(seed, "seed", least=0)),
        frequency or blank.frequency,
    )
    values += rng.normal(0, deviation, values.shape)
    if np.iscomplexobj(values):
        values += 1j * rng.normal(0, deviation, values.shape)
        frequency = np.nan if frequency is None else frequency
    return blank.replace(measured=values, noise=deviation or None, notes=(), frequency=frequency)


def checked_noise(noise: float) -> float:
    """Check that `noise` is a fraction of the values."""
    if (noise := positive(noise, "noise", or_zero=True)) > 1:
        raise EitError(
            f"noise is a fraction of the values, as 0.01 for 1 %, and cannot be {noise:g}"
        )
    return noise


def _check_inside(phantom: Phantom, mesh: Mesh) -> None:
    for number, each in enumerate(phantom.inclusions, start=1):
        if len(each.center) != mesh.dimension or (
            mesh.locate(each.center) < 0
            and np.linalg.norm(mesh.points - each.center, axis=1).min() > each.radius
        ):
            raise EitError(
                f"inclusion {number} is not inside the {mesh.dimension}D body: is it in m?"
            )
