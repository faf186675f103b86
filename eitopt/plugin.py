"""What a plugin is written against. The built-in plugins use nothing else from inside eitopt."""

from eitopt.arrays import Array, Matrix, positive, whole
from eitopt.errors import warn
from eitopt.files.source import Source
from eitopt.forward.conductivity import on_cells
from eitopt.forward.factorization import Cholesky
from eitopt.limits import MAX_ELECTRODES, check_bytes, check_electrodes, check_memory
from eitopt.optimize.objective import Objective
from eitopt.optimize.parts import Map, Optimizer, Parameterization, Penalty, Regularizer, Space
from eitopt.optimize.registry import hookimpl
from eitopt.reading.reader import Reader, Request

__all__ = [
    "MAX_ELECTRODES",
    "Array",
    "Cholesky",
    "Map",
    "Matrix",
    "Objective",
    "Optimizer",
    "Parameterization",
    "Penalty",
    "Reader",
    "Regularizer",
    "Request",
    "Source",
    "Space",
    "check_bytes",
    "check_electrodes",
    "check_memory",
    "hookimpl",
    "on_cells",
    "positive",
    "warn",
    "whole",
]
