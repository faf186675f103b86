"""The parts of a run by name."""

from typing import Any

from eitopt import registry
from eitopt.optimize.maps import Parameterization
from eitopt.optimize.optimizer import Optimizer
from eitopt.optimize.regularizer import Regularizer


def parameterization(name: str, **options: Any) -> Parameterization:
    """Build a registered parameterization, such as `p0`, `pca`, `inclusions` or `tensor`."""
    return registry.build("parameterization", name, **options)


def regularizer(name: str, **options: Any) -> Regularizer:
    """Build a registered regularizer, such as `tikhonov`, `smoothness` or `tv`."""
    return registry.build("regularizer", name, **options)


def optimizer(name: str, **options: Any) -> Optimizer:
    """Build a registered optimizer, such as `lbfgsb`, `gauss-newton`, `ipopt` or `slsqp`."""
    return registry.build("optimizer", name, **options)
