"""The forward model as a PyTorch layer. It needs the extra `torch`."""

from collections.abc import Callable
from typing import Any

from eitopt.arrays import Array
from eitopt.forward.model import Model
from eitopt.measurements.batch import Batch
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.protocols import Protocol

try:
    import torch
except ImportError as error:
    raise ImportError(
        'eitopt.torch needs PyTorch: `pip install ".[torch]"` in the checkout'
    ) from error

__all__ = ["forward"]


def forward(
    model: Model, protocol: str | Protocol | Measurements = "adjacent"
) -> Callable[[torch.Tensor], torch.Tensor]:
    """A function from (..., c) conductivities in S/m to the (..., n) values of `linearize`.

    It has first derivatives, in reverse and forward mode, from the factorization of the forward
    pass. The physics runs on the CPU in double precision; the result has the input's type and
    device.
    """
    batch = Batch(model, protocol)

    def layer(conductivity: torch.Tensor) -> torch.Tensor:
        conductivity = torch.as_tensor(conductivity)
        batch.check(tuple(conductivity.shape), conductivity.is_floating_point())
        return _Forward.apply(conductivity, batch)

    return layer


class _Forward(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, conductivity: torch.Tensor, batch: Batch) -> torch.Tensor:
        context.batch, context.at = batch, batch.linearize(_array(conductivity))
        return conductivity.new_tensor(batch.values(context.at, conductivity.shape[:-1]))

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, weights: torch.Tensor) -> tuple[torch.Tensor, None]:
        return weights.new_tensor(context.batch.product(context.at, _array(weights), True)), None

    @staticmethod
    def jvp(context: Any, step: torch.Tensor, _: None) -> torch.Tensor:
        return step.new_tensor(context.batch.product(context.at, _array(step), False))


def _array(tensor: torch.Tensor) -> Array:
    return tensor.detach().cpu().double().numpy()
