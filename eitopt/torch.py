"""The forward model as a PyTorch layer. It needs the extra `torch`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eitopt.arrays import Array
from eitopt.errors import EitError
from eitopt.forward.model import Model
from eitopt.measurements.batch import Batch
from eitopt.measurements.linearize import Linearization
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
    """Make a function from (..., c) conductivities in S/m to the (..., n) values of `linearize`.

    It has first derivatives, in reverse and forward mode, from the factorization of the forward
    pass. It works under `torch.func` and `vmap`. A second derivative raises an `EitError`. The
    physics runs on the CPU in double precision; the result has the input's type and device.
    """
    batch = Batch(model, protocol)

    def layer(conductivity: torch.Tensor) -> torch.Tensor:
        conductivity = torch.as_tensor(conductivity)
        batch.check(tuple(conductivity.shape), conductivity.is_floating_point())
        return _Forward.apply(conductivity, _Solved(batch))

    return layer


class _Solved:
    """The bodies that one call of the layer has solved, which its derivatives use again."""

    def __init__(self, batch: Batch) -> None:
        self.batch, self._known = batch, dict[bytes, Linearization]()

    def at(self, conductivity: torch.Tensor) -> list[Linearization]:
        bodies = np.reshape(_array(conductivity), (-1, self.batch.cells))
        for body in bodies:
            if body.tobytes() not in self._known:
                (self._known[body.tobytes()],) = self.batch.linearize(body)
        return [self._known[body.tobytes()] for body in bodies]


class _Function(torch.autograd.Function):
    """A function of a conductivity and other arguments, which takes any leading axes."""

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        context.save_for_backward(inputs[0])
        context.save_for_forward(inputs[0])
        context.others = [each for each in inputs if not torch.is_tensor(each)]

    @classmethod
    def vmap(cls, info: Any, axes: Any, *inputs: Any) -> tuple[torch.Tensor, int]:
        def leading(each: Any, axis: int | None) -> Any:
            if axis is not None:
                return each.movedim(axis, 0)
            return each.expand(info.batch_size, *each.shape) if torch.is_tensor(each) else each

        return cls.apply(*map(leading, inputs, axes)), 0


class _Forward(_Function):
    """The measured values as a differentiable function of the conductivity."""

    @staticmethod
    def forward(conductivity: torch.Tensor, solved: _Solved) -> torch.Tensor:
        values = solved.batch.values(solved.at(conductivity), conductivity.shape[:-1])
        return conductivity.new_tensor(values)

    @staticmethod
    def backward(context: Any, weights: torch.Tensor) -> tuple[torch.Tensor, None]:
        return _Product.apply(
            _Held.apply(*context.saved_tensors), weights, *context.others, True
        ), None

    @staticmethod
    def jvp(context: Any, step: torch.Tensor, _: None) -> torch.Tensor:
        return _Product.apply(_Held.apply(*context.saved_tensors), step, *context.others, False)


class _Product(_Function):
    """The Jacobian, or its transpose, times a vector. It is linear in that vector."""

    @staticmethod
    def forward(
        conductivity: torch.Tensor, vector: torch.Tensor, solved: _Solved, transposed: bool
    ) -> torch.Tensor:
        product = solved.batch.product(solved.at(conductivity), _array(vector), transposed)
        return vector.new_tensor(product)

    @staticmethod
    def backward(context: Any, weights: torch.Tensor) -> tuple[Any, ...]:
        (conductivity,), (solved, transposed) = context.saved_tensors, context.others
        product = _Product.apply(conductivity, weights, solved, not transposed)
        return torch.zeros_like(conductivity), product, None, None  # `_Held` refuses the first

    @staticmethod
    def jvp(context: Any, _: torch.Tensor, step: torch.Tensor, *others: None) -> torch.Tensor:
        return _Product.apply(*context.saved_tensors, step, *context.others)


class _Held(_Function):
    """The conductivity under a Jacobian. PyTorch comes here only for a second derivative."""

    @staticmethod
    def forward(conductivity: torch.Tensor) -> torch.Tensor:
        return conductivity.clone()

    @staticmethod
    def backward(context: Any, *_: torch.Tensor) -> torch.Tensor:
        raise EitError(
            "the EIT layer has no second derivative, which a Hessian or a penalty on its gradient "
            "needs. For the Gauss-Newton Hessian, use the Jacobian of `linearize`"
        )

    jvp = backward


def _array(tensor: torch.Tensor) -> Array:
    return tensor.detach().cpu().double().numpy()
