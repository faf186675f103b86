"""What a plugin is written against. The built-in plugins use nothing else from inside eitopt."""

from eitopt.arrays import Array, Matrix, positive, whole
from eitopt.forward.factorization import Cholesky
from eitopt.optimize.objective import Objective
from eitopt.optimize.parts import Map, Optimizer, Parameterization, Penalty, Regularizer, Space
from eitopt.optimize.registry import hookimpl

__all__ = [
    "Array",
    "Cholesky",
    "Map",
    "Matrix",
    "Objective",
    "Optimizer",
    "Parameterization",
    "Penalty",
    "Regularizer",
    "Space",
    "hookimpl",
    "positive",
    "whole",
]
