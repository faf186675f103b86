"""What a plugin is written against. The built-in plugins use nothing else from inside eitopt."""

from eitopt.arrays import Array, Matrix, Operator, positive, whole
from eitopt.errors import warn
from eitopt.forward.conductivity import on_cells
from eitopt.forward.factorization import Cholesky
from eitopt.geometry.anatomy import check_anatomy
from eitopt.geometry.harmonics import shape_modes
from eitopt.geometry.phantom import INCLUSION_PRIOR
from eitopt.inference.conditioning import Conditioning
from eitopt.inference.prior import Prior
from eitopt.io.reader import Reader, Request
from eitopt.io.rows import Row, cell_number, has_table, table_rows
from eitopt.io.source import Source
from eitopt.limits import MAX_ELECTRODES, check_bytes, check_electrodes, check_memory
from eitopt.measurements.measurements import ASSUMED_NOISE, NO_SCALE, REVERSED, UNSIGNED
from eitopt.measurements.recording import recording_of
from eitopt.measurements.timeline import rising
from eitopt.measurements.turns import frames_by_order
from eitopt.operators import as_matrix, real_rows, real_rows_derivative
from eitopt.optimize.maps import Map, Parameterization, Space
from eitopt.optimize.monitor import Clock
from eitopt.optimize.objective import Objective
from eitopt.optimize.optimizer import Optimizer
from eitopt.optimize.regularizer import Penalty, Regularizer
from eitopt.pieces import long_array, pieces
from eitopt.problems.blocks import Block
from eitopt.registry import hookimpl
from eitopt.tissues.library import library_of, named

__all__ = [
    "ASSUMED_NOISE",
    "INCLUSION_PRIOR",
    "MAX_ELECTRODES",
    "NO_SCALE",
    "REVERSED",
    "UNSIGNED",
    "Array",
    "Block",
    "Cholesky",
    "Clock",
    "Conditioning",
    "Map",
    "Matrix",
    "Objective",
    "Operator",
    "Optimizer",
    "Parameterization",
    "Penalty",
    "Prior",
    "Reader",
    "Regularizer",
    "Request",
    "Row",
    "Source",
    "Space",
    "as_matrix",
    "cell_number",
    "check_anatomy",
    "check_bytes",
    "check_electrodes",
    "check_memory",
    "frames_by_order",
    "has_table",
    "hookimpl",
    "library_of",
    "long_array",
    "named",
    "on_cells",
    "pieces",
    "positive",
    "real_rows",
    "real_rows_derivative",
    "recording_of",
    "rising",
    "shape_modes",
    "table_rows",
    "warn",
    "whole",
]
