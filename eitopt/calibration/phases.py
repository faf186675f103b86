"""Complex data: how much of their phase is the body's, and their calibration.

The noise, the faults and the geometry are found from the part of the data that is in phase with a
uniform body. The fit is then of the complex data, whose two parts have the same errors.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from eitopt.arrays import is_complex, per_electrode
from eitopt.calibration import model_errors, uniform
from eitopt.calibration.calibration import Calibration
from eitopt.calibration.given import Given
from eitopt.calibration.sweep import Sweep, sweep_of
from eitopt.calibration.units import PASSIVE, phase_warnings
from eitopt.errors import EitError
from eitopt.forward.conductivity import on_cells
from eitopt.forward.model import Model
from eitopt.geometry.mesh import Mesh
from eitopt.measurements.measurements import Measurements, check_match
from eitopt.measurements.transfer import SIGNS
from eitopt.optimize.result import Result
from eitopt.optimize.unknowns import conductivity_on
from eitopt.problems.control import Control

USUAL_PHASES = np.radians([-2, 20])
"""The least and the greatest phase that a reference of water or tissue has, in radians."""

_LEAST_PHASE = 0.03  # by which a body's phase may vary, over what its log magnitude does
_CHANNEL_PHASES = 0.1  # radians: the most by which the channels of one instrument differ


class InPhase(NamedTuple):
    """The real counterpart of complex data.

    Attributes:
        sweep: Of their one frequency. It has the in-phase data.
        phase: How much of the data's phase is the body's, in radians.
        given: What the user gave, for the in-phase data.
    """

    sweep: Sweep
    phase: float
    given: Given


def in_phase(mesh: Mesh, data: Measurements, given: Given) -> InPhase:
    """Split the data's overall phase between the body and the instrument."""
    reference, background, Z = given.reference, given.background, given.contact_impedance
    if reference is not None:
        check_match(mesh, reference, "reference")
        if not is_complex(reference.measured):
            raise EitError("the data are complex, and the reference is real: give it a frequency")
        own, other = data.frequency or 0, reference.frequency or 0
        if abs(other - own) > 0.01 * own:
            raise EitError(
                f"the data are at {own:g} Hz, and the reference at {other:g}"
                " Hz. To compare frequencies, use frequency_difference"
            )
    sweep = sweep_of([data], reference)
    phase = float(np.angle(sweep.factors[0]))
    low, high = PASSIVE if reference is None else USUAL_PHASES
    phase *= bool(low < phase < high)
    if background is not None:
        if isinstance(background, Result):
            background = conductivity_on(mesh, background)
        known = on_cells(mesh, background)
        if reference is not None or is_complex(known):  # else it says nothing of the phase
            angles = np.angle(known).reshape(len(known), -1)[:, 0]
            phase = float(np.average(angles, weights=mesh.volumes))
        background = np.abs(known)
    if Z is not None:
        Z = per_electrode(Z, "contact_impedance", len(mesh.electrodes), or_complex=True)
        Z = np.maximum((Z * np.exp(1j * phase)).real, np.abs(Z) / 100)
    real = given._replace(reference=sweep.reference, contact_impedance=Z, background=background)
    return InPhase(sweep, phase, real)


def with_phase(real: Calibration, split: InPhase, given: Given) -> Calibration:
    """Extend the calibration of the in-phase part to the complex data."""
    sweep, turn, system = split.sweep, np.exp(1j * split.phase), real.system
    data, sign = sweep.calibrated(real), SIGNS[real.measurements.drive]
    t = system.t + 1j * system.project(np.nan_to_num(data.measured.imag)[None])[0][0]
    data, level = data.replace(measured=data.measured * turn**sign), real.background * turn
    expected, Z = real.model.contact_impedance / turn, real.plain_start.contact_impedance / turn
    if given.reference is None:  # whose reactances are cancelled with its imaginary part
        if given.contact_impedance is None:
            body = uniform.body_of(Model(real.model.mesh, Z), real.start.conductivity * turn, data)
            body = replace(body, predicted=(body.predicted / turn**sign).real)
            Z = uniform.close_fit(
                data, body, True, uniform.UNIFORM_TOLERANCE
            ).model.contact_impedance
            expected = np.exp(np.log(Z).mean())
        else:
            expected = Z = np.add(given.contact_impedance, 0j * Z)

    old, factor = real.correction, sweep.factors[0] ** sign
    order = np.argsort(np.arange(data.measured.shape[1])[old.channels])
    offset = old.offset + 1j * (sweep.offset + np.zeros(data.measured.shape))[:, order]
    instrument, errors = float(np.angle(sweep.factors[0]) - split.phase), dict(real.errors)
    if errors:
        errors["channels"] = model_errors.gains(_CHANNEL_PHASES**2).component(system)
    unstated = given.reference is None and given.background is None
    messages = [f"{each} Phases count from it" for each in phase_warnings(instrument) * unstated]
    settings: dict[str, Any] = {"phase": split.phase, "instrument_phase": instrument}
    calibration = real.with_data(
        Model(real.model.mesh, expected),
        data,
        t * turn**sign,
        plain_start=Control(level, None, Z),
        errors=errors,
        settings={**real.settings, **settings, "background": level.real},
        warnings=(*real.warnings, *messages),
        original=(sweep.frames[0], given.reference),
        correction=replace(old, gain=old.gain * factor / turn**sign, offset=offset * factor),
        finer=real.finer and replace(real.finer, defect=real.finer.defect * turn**sign),
    )
    # What the body without objects leaves of each part says how much each part of ln σ varies.
    problem = calibration.problem
    parts = np.split(problem.residuals(problem.completed(calibration.start)), 2)
    left = (parts[0] + 1j * parts[1])[: len(t)] / turn**sign
    ratio = np.linalg.norm(left.imag) / np.linalg.norm(left.real)
    return calibration.with_background(phase=float(np.clip(ratio, _LEAST_PHASE, 1)))
