"""The forward model as a JAX function. It needs the extra `jax`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eitopt.arrays import Array
from eitopt.forward.model import Model
from eitopt.measurements.batch import Batch
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.protocols import Protocol

try:
    import jax
    from jax import numpy as jnp
    from jax.extend.core import Primitive
    from jax.interpreters import ad, batching, mlir
except ImportError as error:
    raise ImportError('eitopt.jax needs JAX: `pip install ".[jax]"` in the checkout') from error

__all__ = ["forward"]


def forward(
    model: Model, protocol: str | Protocol | Measurements = "adjacent"
) -> Callable[[jax.Array], jax.Array]:
    """Make a function from (..., c) conductivities in S/m to the (..., n) values of `linearize`.

    It has first derivatives, in reverse and forward mode, and works under `jit` and `vmap`. The
    physics runs on the CPU in double precision; the result has the input's type. JAX keeps no state
    between the passes, so the derivative of a batch factorizes each body again.
    """
    batch = Batch(model, protocol)

    def values(conductivity: Array) -> Array:
        return batch.values(batch.linearize(conductivity), conductivity.shape[:-1])

    @jax.custom_jvp
    def physics(conductivity: jax.Array) -> jax.Array:
        return _on_host(values, batch.count, conductivity)

    @physics.defjvp
    def _(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
        return physics(*primals), _product.bind(*primals, *tangents, batch=batch, transposed=False)

    def layer(conductivity: jax.Array) -> jax.Array:
        conductivity = jnp.asarray(conductivity)
        batch.check(conductivity.shape, jnp.issubdtype(conductivity.dtype, jnp.floating))
        return physics(conductivity)

    return layer


def _on_host(function: Callable[..., Array], size: int, *arrays: Any) -> jax.Array:
    """Wrap a NumPy `function` that gives (..., size). Outside `jit`, errors keep their class."""
    shape = jax.ShapeDtypeStruct((*arrays[0].shape[:-1], size), arrays[0].dtype)

    def call(*given: Any) -> Array:
        return function(*(np.asarray(each, float) for each in given)).astype(shape.dtype)

    if any(isinstance(each, jax.core.Tracer) for each in arrays):
        return jax.pure_callback(call, shape, *arrays, vmap_method="broadcast_all")
    return jnp.asarray(call(*arrays))


# J(conductivity) times a vector, or Jᵀ. As a primitive that is linear in the vector, JAX can
# transpose it, and so reverse mode forms no Jacobian.
_product = Primitive("eitopt_product")


def _multiply(conductivity: Any, vectors: Any, *, batch: Batch, transposed: bool) -> jax.Array:
    def product(conductivity: Array, vectors: Array) -> Array:
        return batch.product(batch.linearize(conductivity), vectors, transposed)

    return _on_host(product, batch.cells if transposed else batch.count, conductivity, vectors)


def _shape(conductivity: Any, vectors: Any, *, batch: Batch, transposed: bool) -> Any:
    return vectors.update(shape=(*vectors.shape[:-1], batch.cells if transposed else batch.count))


def _transpose(weights: Any, conductivity: Any, _: Any, *, batch: Batch, transposed: bool) -> Any:
    weights = ad.instantiate_zeros(weights)
    return None, _product.bind(conductivity, weights, batch=batch, transposed=not transposed)


def _batched(arrays: Any, axes: Any, **options: Any) -> tuple[jax.Array, int]:
    pairs = list(zip(arrays, axes, strict=True))
    size = next(each.shape[axis] for each, axis in pairs if axis is not None)
    leading = (
        jnp.broadcast_to(each, (size, *each.shape)) if axis is None else jnp.moveaxis(each, axis, 0)
        for each, axis in pairs
    )
    return _product.bind(*leading, **options), 0


_product.def_impl(_multiply)
_product.def_abstract_eval(_shape)
mlir.register_lowering(_product, mlir.lower_fun(_multiply, multiple_results=False))
ad.primitive_transposes[_product] = _transpose
batching.primitive_batchers[_product] = _batched
