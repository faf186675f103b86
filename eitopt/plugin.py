"""What a plugin is written against. The built-in plugins use nothing else from inside eitopt."""

from eitopt.arrays import Array, Matrix, Operator, positive, whole
from eitopt.errors import warn
from eitopt.forward.conductivity import on_cells
from eitopt.forward.factorization import Cholesky
from eitopt.geometry.harmonics import shape_modes
from eitopt.io.reader import Reader, Request
from eitopt.io.source import Source
from eitopt.limits import MAX_ELECTRODES, check_bytes, check_electrodes, check_memory
from eitopt.operators import as_matrix
from eitopt.optimize.maps import Map, Parameterization, Space
from eitopt.optimize.objective import Objective
from eitopt.optimize.optimizer import Optimizer
from eitopt.optimize.regularizer import Penalty, Regularizer
from eitopt.problems.blocks import Block
from eitopt.registry import hookimpl

__all__ = [
    "MAX_ELECTRODES",
    "Array",
    "Block",
    "Cholesky",
    "Map",
    "Matrix",
    "Objective",
    "Operator",
    "Optimizer",
    "Parameterization",
    "Penalty",
    "Reader",
    "Regularizer",
    "Request",
    "Source",
    "Space",
    "as_matrix",
    "check_bytes",
    "check_electrodes",
    "check_memory",
    "hookimpl",
    "on_cells",
    "positive",
    "shape_modes",
    "warn",
    "whole",
]
