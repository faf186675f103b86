"""The parts of a run by name."""

from collections.abc import Callable
from typing import Any

from eitopt import registry
from eitopt.optimize.maps import Parameterization
from eitopt.optimize.optimizer import Optimizer
from eitopt.optimize.regularizer import Regularizer
from eitopt.optimize.result import Result


def parameterization(name: str, **options: Any) -> Parameterization:
    """Build a registered parameterization, such as `p0`, `pca`, `inclusions` or `tensor`."""
    return registry.build("parameterization", name, **options)


def regularizer(name: str, **options: Any) -> Regularizer:
    """Build a registered regularizer, such as `tikhonov`, `smoothness` or `tv`."""
    return registry.build("regularizer", name, **options)


def optimizer(name: str, **options: Any) -> Optimizer:
    """Build a registered optimizer, such as `lbfgsb`, `gauss-newton`, `ipopt` or `slsqp`."""
    return registry.build("optimizer", name, **options)


def method(name: str, **options: Any) -> Callable[..., Result]:
    """Build a registered whole method: a function `(mesh, measurements, reference=None)`.

    The recipes are `reconstruct`, `detect`, `segment` and `find-tissue`, with their own arguments
    as options. The baselines are `noser`, `one-step`, `pd-ipm`, `d-bar` and `monotonicity`.
    """
    return registry.build("method", name, **options)
