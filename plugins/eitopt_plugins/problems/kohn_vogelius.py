"""The energy between the field of the measured voltages and that of the measured currents."""

from typing import Any

import numpy as np
from scipy import linalg

from eitopt import Control, EitError, Measurements, Model, Problem, Protocol, linearize
from eitopt.plugin import ASSUMED_NOISE, Array


class KohnVogelius(Problem):
    """Kohn and Vogelius's functional: Σ over the patterns of (U - R I)ᵀ G (U - R I), in W.

    That is the power which the difference of two potentials dissipates: one takes the measured
    voltages U, and the other the measured currents I. Where a pattern's channels M do not give
    every electrode's value, it is the least such power, rᵀ (M H Mᵀ)⁺ r, for the residuals r and
    the transfer matrix H.

    Args:
        model: The forward model.
        measurements: The data.
        fit_contacts: Whether the contact impedances are unknowns too.
    """

    def __init__(
        self, model: Model, measurements: Measurements, *, fit_contacts: bool = False
    ) -> None:
        if np.iscomplexobj(measurements.measured):
            raise EitError("kohn-vogelius is an energy, which only real data have; use fit")
        self.model, self.measurements = model, measurements
        self.unknowns = ("conductivity", "contact_impedance")[: 1 + bool(fit_contacts)]
        level, m = self.best_constant(), measurements.electrodes
        self._every = Protocol(np.eye(m) - 1 / m, drive=measurements.drive)  # its values are H
        self._patterns = [
            _independent(measurements, row) for row in range(len(measurements.imposed))
        ]

        H, values = self._at(Control(level))[1], linearize(model, level, measurements).values
        noise = measurements.noise
        if noise is None:
            noise = np.full(
                measurements.measured.shape, ASSUMED_NOISE * np.sqrt(np.mean(values**2))
            )
        expected = sum(
            np.trace(np.linalg.solve(V @ H @ V.T, mixing * np.nan_to_num(each) ** 2 @ mixing.T))
            for (V, mixing), each in zip(self._patterns, noise, strict=True)
        )
        self.variance = float(expected / sum(len(V) for V, _ in self._patterns))
        self.noise_cost = None if measurements.noise is None else float(expected)

    def cost(self, control: Control) -> float:
        """Give the power in W."""
        return self._energy(self._at(control)[1])[0]

    def gradient(self, control: Control) -> Control:
        """Give the power's derivatives by each cell's conductivity, and by any fitted contacts."""
        at, H = self._at(control)
        by_H = self._energy(H)[1].ravel()
        fitted = "contact_impedance" in self.unknowns
        return Control(at.vjp(by_H), None, by_H @ at.contact_jacobian() if fitted else None)

    def _at(self, control: Control) -> tuple[Any, Array]:
        contacts = control.contact_impedance
        at = linearize(self.model, control.conductivity, self._every, contact_impedance=contacts)
        return at, at.values.reshape(len(self._every.patterns), -1)

    def _energy(self, H: Array) -> tuple[float, Array]:
        """Give the power, and its derivative by the entries of H."""
        data, total, by_H = self.measurements, 0.0, np.zeros(H.shape)
        for (V, mixing), a, y in zip(self._patterns, data.imposed, data.measured, strict=True):
            r = mixing @ np.nan_to_num(y) - V @ H @ a
            z = np.linalg.solve(V @ H @ V.T, r)
            total += r @ z
            by_H -= np.outer(z @ V, 2 * (a - a.mean()) + z @ V)
        return float(total), by_H


def _independent(data: Measurements, row: int) -> tuple[Array, Array]:
    """Give one pattern's channels as orthonormal rows V of zero sum, and the mixing matrix.

    Voltages against ground are known but for a constant, so only their differences count.
    """
    mixing = np.eye(len(data.channels))[np.isfinite(data.measured[row])]
    ground = (mixing @ data.channels).sum(axis=1).round(9)
    if data.drive == "current" and ground.any():
        mixing = linalg.null_space(ground[None]).T @ mixing
    M = mixing @ (data.channels - data.channels.mean(axis=1, keepdims=True))
    left, values, V = np.linalg.svd(M, full_matrices=False)
    kept = values > 1e-9 * values.max(initial=0)
    return V[kept], (left[:, kept] / values[kept]).T @ mixing
