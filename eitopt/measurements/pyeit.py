"""Measurements as pyEIT holds them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import positive
from eitopt.errors import EitError
from eitopt.measurements.measurements import Measurements


def from_pyeit(protocol: Any, voltages: ArrayLike, *, current: float = 1.0) -> Measurements:
    """Make measurements from a `PyEITProtocol` and its vector of voltages.

    Args:
        protocol: pyEIT's, with its `ex_mat` and `meas_mat`.
        voltages: In V, in pyEIT's order and with its sign.
        current: The drive in A. pyEIT's own solver uses 1.
    """
    try:
        drives, channels = np.asarray(protocol.ex_mat), np.asarray(protocol.meas_mat)
    except AttributeError:
        raise EitError("a pyEIT protocol has ex_mat and meas_mat, and this has not") from None
    if channels.ndim == 3:
        rows, pairs = np.repeat(np.arange(len(drives)), channels.shape[1]), channels.reshape(-1, 2)
    else:  # later versions list (plus, minus, pattern)
        rows, pairs = channels[:, 2], channels[:, :2]
    if np.size(voltages) != len(pairs):
        raise EitError(f"this protocol has {len(pairs)} values, not {np.size(voltages)}")
    pairs, columns = np.unique(pairs, axis=0, return_inverse=True)
    measured = np.full((len(drives), len(pairs)), np.nan, np.result_type(np.ravel(voltages), float))
    measured[rows, columns.ravel()] = np.ravel(voltages)
    unit = np.eye(max(drives.max(), pairs.max()) + 1)
    currents = positive(current, "current") * (unit[drives[:, 0]] - unit[drives[:, 1]])
    return Measurements(currents, measured, sense=unit[pairs[:, 0]] - unit[pairs[:, 1]])
