"""The likelihood that `calibrate` makes of a device's data."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, finite, positive
from eitopt.calibration.corrections import Correction
from eitopt.calibration.levels import Finer
from eitopt.calibration.model_errors import contact_components
from eitopt.calibration.report import fit_warnings, unexplained
from eitopt.forward.model import Model
from eitopt.inference.evidence import BothParts, Component, covariance
from eitopt.inference.likelihood import Likelihood, Linearized
from eitopt.measurements import transfer
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.system import System, values_of
from eitopt.optimize.result import Result, Status
from eitopt.optimize.unknowns import control_of
from eitopt.problems.fit import ProblemFit, RowFit, whitened


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibration(Likelihood):
    """The data, corrected and compressed, with their noise and the errors of the model.

    Attributes:
        system: The data as a weighted linear system, in the rows that rise above the noise.
        variances: By name. Those of the model's errors are squared fractions of what they disturb,
            and "contacts" is that of log Z, if the contacts are fitted.
        settings: What was found, as JSON can hold it.
        original: The measurements and the reference, as they were given.
        correction: The gain and the offset that take `measurements` back to the original.
        finer: The mesh that was given, if this calibration is on a coarser one.
    """

    system: System
    settings: Mapping[str, Any] = field(default_factory=dict)
    original: tuple[Measurements, Measurements | None]
    correction: Correction = field(default_factory=Correction)
    finer: Finer | None = None

    @property
    def background(self) -> float:
        """The uniform conductivity in S/m that best fits the data, or any reference."""
        return float(np.real(self.plain_start.conductivity))

    @cached_property
    def problem(self) -> ProblemFit:
        """The least-squares fit to the data, weighted by their noise and the model's errors."""
        system, spread = self.system, float(np.sqrt(self.variances.get("contacts", 0)))
        target = system.t + sum(each.moved for each in self.errors.values())
        rows = whitened(covariance(len(target), self.errors, self.variances), system.T, target)
        return RowFit(self.model, self.measurements, *rows, system.constant, system.freedom, spread)

    def with_error(self, name: str, changes: ArrayLike, size: float = 0.01) -> Self:
        """Give a copy with one more source of error, whose size `infer` and `refined` estimate.

        Args:
            name: Under which `variances` has the square of its size.
            changes: (q, p, k) how the measured values move with each of q independent unknowns.
                Only what keeps reciprocity counts; the rest is noise.
            size: The standard deviation of those unknowns, to start from.
        """
        shape = len(np.atleast_1d(changes)), *self.measurements.measured.shape
        factor = self.system.reciprocal_rows(
            finite(changes, "changes", shape).reshape(shape[0], -1)
        )
        variance = positive(size, "size") ** 2
        limits = 1e-8 * variance, variance, 1e4 * variance
        return self.with_component(name, Component(factor, limits))

    def with_data(self, model: Model, data: Measurements, t: Array, **changes: Any) -> Self:
        """Give a copy for another model and other `data`, whose values in the rows are `t`."""
        system = self.system.with_data(data, t)
        return replace(self, system=system, raw=raw_fit(model, system), **changes)

    def on_fine_mesh(self) -> Self:
        """Move the calibration from the coarse mesh to the one that the user gave."""
        if (finer := self.finer) is None:
            return self
        data, correction = self.measurements, self.correction
        defect = values_of(data, finer.defect[:, None])[0]
        return self.with_data(
            Model(finer.mesh, self.model.contact_impedance),
            data.replace(measured=data.measured + defect),
            self.system.t + self.system.T @ finer.defect,
            background_prior=replace(self.background_prior, mesh=finer.mesh, profile=finer.profile),
            correction=replace(correction, offset=correction.offset - correction.gain * defect),
            finer=None,
        )

    def reported(self, result: Result) -> Result:
        """Complete a result with the raw data, the choices that were made, and its misfit."""
        data, (measurements, reference) = self.measurements, self.original
        predicted = transfer.predict(data, self.raw.misfit(control_of(result)).solution.conductance)
        fraction = unexplained(data, predicted, "contacts" in self.variances)
        settings = {**result.settings, **self.settings, "misfit": fraction}
        settings["chi_square_per_value"] = result.cost / max(self.problem.noise_cost or 1, 1)
        for name in sorted(result.variances.keys() & {"contacts", *self.errors}):
            settings[f"{name}_spread"] = result.variances[name] ** 0.5
        if np.iscomplexobj(predicted):
            # Each channel may have a phase of its own, which is no fault.
            turn = np.exp(-1j * settings["phase"] * transfer.SIGNS[data.drive])
            data_in_phase = data.replace(measured=(data.measured * turn).real, frequency=None)
            fraction = unexplained(
                data_in_phase, (predicted * turn).real, "contacts" in self.variances
            )
        messages = fit_warnings(fraction, settings, result.variances, reference is not None)
        if result.status is Status.INTERRUPTED or result.message in result.warnings:
            messages = []  # the run was cut short, and that is the cause
        return replace(
            result,
            measurements=measurements,
            reference=reference,
            calibrated=data,
            voltages=self.correction.undone(predicted)
            if data.drive == "current"
            else measurements.voltages,
            settings=settings,
            warnings=tuple(dict.fromkeys([*self.warnings, *messages, *result.warnings])),
        )

    def _other_components(self, at: Linearized) -> dict[str, Component]:
        is_complex, Z = np.iscomplexobj(self.system.t), at.control.contact_impedance
        components = {n: BothParts(each) if is_complex else each for n, each in self.errors.items()}
        if "contacts" in self.variances:
            J = self.raw.misfit(at.control).contact_jacobian() * Z
            J = np.vstack([J, -1j * J]) if is_complex else J
            components |= contact_components(J, np.log(Z / self.model.contact_impedance))
        return components

    def _noise(self) -> tuple[float | None, tuple[float, float]]:
        return None, (self.system.constant, 0)

    def _normalization(self) -> float:
        values = self.system.values
        each = (
            self.system.freedom * np.log(2 * np.pi) - 2 * np.log(values.weights[values.used]).sum()
        )
        return (1 + np.iscomplexobj(self.system.t)) * each

    def _error_rows(self) -> slice:
        return slice(len(self.system.t))


def raw_fit(model: Model, system: System) -> ProblemFit:
    """Build the fit to a system's rows, with no model errors and with the contacts held."""
    return RowFit(model, system.values.data, system.T, system.t, system.constant, system.freedom, 0)
