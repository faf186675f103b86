"""From a recording to the fit of its sweep, and from that fit to a result."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from eitopt.arrays import Array
from eitopt.calibration import uniform
from eitopt.calibration.calibrate import calibration_of
from eitopt.calibration.calibration import Calibration
from eitopt.calibration.given import Given
from eitopt.calibration.levels import resampled
from eitopt.calibration.sweep import Sweep, instrument_noise, sweep_of
from eitopt.calibration.units import CONJUGATED
from eitopt.errors import EitError, EitWarning, IfNearUniform, warn
from eitopt.geometry.anatomy import SKIN, Anatomy, check_anatomy
from eitopt.geometry.mesh import Mesh
from eitopt.inference.run import Progress, Run
from eitopt.measurements import transfer
from eitopt.measurements.recording import Recording
from eitopt.measurements.system import values_of
from eitopt.optimize.polar import MAX_PHASE
from eitopt.optimize.result import Result, Status, body_fields
from eitopt.tissues.body import SkinnedBody, sweep_mesh
from eitopt.tissues.expected import SpectrumPrior
from eitopt.tissues.linear import parts_of
from eitopt.tissues.spectra import Spectra, fitted_sweep


@dataclass(frozen=True, eq=False)
class Examination:
    """A sweep and its fit.

    Attributes:
        mesh: The one that the result is to have.
        sweep: The data.
        calibration: That of their in-phase part, which gives the noise and the faults.
        fit: The fit of all frequencies, on a mesh of its own.
    """

    mesh: Mesh
    sweep: Sweep
    calibration: Calibration
    fit: Spectra

    @cached_property
    def predicted(self) -> list[Array]:
        """For each frequency, the (p, k) calibrated values that the fit predicts."""
        data, offset = self.calibration.measurements, self.calibration.correction.offset
        return list(values_of(data, self.fit.h.T) - offset)

    @cached_property
    def misfit(self) -> float:
        """The RMS over the frequencies of the fraction of the data that the fit leaves."""
        data, departures = self.calibration.measurements, self.sweep.corrected(self.calibration)
        fractions = [
            uniform.misfit(data.replace(measured=data.measured + away, frequency=f), model)
            for away, model, f in zip(departures, self.predicted, self.frequencies, strict=True)
        ]
        return float(np.sqrt(np.mean(np.square(fractions))))

    @property
    def frequencies(self) -> Array:
        """The (F,) frequencies in Hz."""
        return self.fit.prior.expected.frequencies

    def result(
        self, recipe: str, settings: Mapping[str, Any], change: Any = 0.0, **fields: Any
    ) -> Result:
        """Build the result. A `change` of its logs, and further `fields`, are on the fit's mesh."""
        sweep, fit, first = self.sweep, self.fit, self.sweep.frames[0]
        logs = (fit.state.logs + change).T + fit.prior.factors[:, None]
        body = np.exp(logs.real + 1j * np.clip(logs.imag, -MAX_PHASE, MAX_PHASE))
        is_driven = first.drive == "voltage"
        result = Result(
            mesh=fit.state.body.mesh,
            measurements=first,
            anatomy=fit.state.body.anatomy,
            calibrated=sweep.calibrated(self.calibration),
            **body_fields(body if len(body) > 1 else body[0], self.frequencies),
            voltages=first.voltages if is_driven else self._measured(),
            contact_impedance=fit.state.contacts[:, 0] / sweep.factors[0],
            parameters=parts_of(fit.state.x["tissues"]).ravel(),
            cost=fit.history[-1].cost,
            history=fit.history,
            status=Status.CONVERGED if fit.settled else Status.ITERATION_LIMIT,
            optimality=np.nan,
            settings=self._settings() | {"recipe": recipe, **settings},
            warnings=self.calibration.warnings,
            variances={n: float(each) for n, each in fit.linear.evidence.variances.items()},
            images={"dispersion": (logs[-1] - logs[0]).real} if len(body) > 1 else {},
        )
        return resampled(replace(result, **fields), self.mesh)

    def _measured(self) -> Array:
        """Give the (p, k) values that the device would have measured at the first frequency."""
        factor = self.sweep.factors[0] ** transfer.SIGNS[self.sweep.in_phase.drive]
        return self.calibration.correction.undone(self.predicted[0]) * factor

    def _settings(self) -> dict[str, Any]:
        fit, factor = self.fit, self.sweep.factors[0]
        skin = np.exp(fit.state.skin + fit.prior.factors)
        return {
            **self.calibration.settings,
            "noise": instrument_noise(self.calibration),
            "background": self.calibration.background * factor.real,
            "phase": float(np.angle(factor)),
            "misfit": self.misfit,
            "chi_square_per_value": fit.excess,
            "log_odds_of_skin": fit.log_odds_of_skin,
            "skin_thickness": fit.state.thickness,
            "skin_spectrum": {"magnitude": np.abs(skin).tolist(), "phase": np.angle(skin).tolist()},
        }


def examined(
    mesh: Mesh,
    recording: Recording,
    expected: SpectrumPrior,
    anatomy: Anatomy | None,
    fit_geometry: bool,
    progress: Progress,
) -> Examination:
    """Calibrate a recording, and fit a body with skin to all its frequencies."""
    if not isinstance(mesh, Mesh):
        raise EitError(f"the body must be a Mesh, not {type(mesh).__name__}")
    if anatomy is not None:  # the skin is thinner than most images resolve, so it is fitted
        anatomy = check_anatomy(anatomy, mesh).without(SKIN)
    run, order = Run(progress), np.argsort(np.asarray(recording.frequencies))
    sweep = sweep_of([recording.frame(None, int(each)) for each in order])
    messages: tuple[str, ...] = ()
    if sweep.is_conjugated:
        sweep = sweep_of([each.replace(measured=each.measured.conj()) for each in sweep.frames])
        messages = (CONJUGATED,)
    own = mesh if fit_geometry else sweep_mesh(mesh, anatomy)
    with warnings.catch_warnings(action="ignore", category=EitWarning):
        calibration = calibration_of(own, sweep.in_phase, Given(fit_geometry=fit_geometry), None)
    if fit_geometry:
        mesh = calibration.model.mesh
        own = sweep_mesh(mesh, anatomy)
    messages += tuple(each for each in calibration.warnings if not isinstance(each, IfNearUniform))
    for message in messages:
        warn(message)
    fit = fitted_sweep(sweep, calibration, SkinnedBody(own, anatomy), expected, run)
    return Examination(mesh, sweep, replace(calibration, warnings=messages), fit)
