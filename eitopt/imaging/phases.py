"""A recipe on complex data: it images the admittivity's magnitude, and the phase follows."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from eitopt.arrays import Array, is_complex, per_electrode
from eitopt.diagnostics.units import PASSIVE, phase_warnings
from eitopt.errors import EitError
from eitopt.forward.conductivity import on_cells
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.phantom import Inclusion
from eitopt.imaging import regions
from eitopt.imaging.report import unexplained
from eitopt.inference.calibrate import Given
from eitopt.inference.calibration import Calibration
from eitopt.inference.spectra import Spectra
from eitopt.inference.sweep import Sweep, sweep_of
from eitopt.measurements.measurements import Measurements, check_match
from eitopt.optimize.polar import MAX_PHASE
from eitopt.optimize.result import Result, Status, body_fields
from eitopt.optimize.unknowns import conductivity_on

_MOST_PASSES = 3
_SIGNIFICANT = 4.0**2  # the χ² of a defect that could pass for an object
_USUAL = np.radians([-2, 20])  # the phases of a reference: those of water or tissue


def with_phase(
    recipe: Callable[[Measurements, Given], tuple[Calibration, Result]],
    mesh: Mesh,
    data: Measurements,
    given: Given,
) -> Result:
    """Run the `recipe` on the in-phase data, and again without what the phases add to those."""
    sweep, phase, real = turned(mesh, data, given)
    defect = np.zeros(data.measured.shape)
    for _ in range(_MOST_PASSES):
        in_phase = sweep.in_phase.replace(measured=sweep.in_phase.measured - defect)
        calibration, anatomy = recipe(in_phase, real)
        spectra, correction = Spectra(sweep, calibration, anatomy), calibration.correction
        order = np.argsort(np.arange(defect.shape[1])[correction.channels])
        step = spectra.defect - defect[:, order] / correction.gain
        settled = spectra.chi_square(calibration.system.project(step[None])[0]) < _SIGNIFICANT
        if settled or anatomy.status is Status.INTERRUPTED:
            break
        defect = (correction.gain * spectra.defect)[:, correction.channels]
    result = whole(sweep, calibration, anatomy, spectra, np.exp([1j * phase]))
    instrument = float(np.angle(sweep.factors[0]) - phase)
    messages = list(result.warnings)
    if not (settled and spectra.settled) and anatomy.status is not Status.INTERRUPTED:
        messages.append(
            "the phase varies so much that the image did not settle, so magnitude and phase may be "
            "mixed in it. Try `solve` on a ProblemFit, which fits both at once"
        )
    if given.reference is None and given.background is None:
        messages += [f"{each} Phases count from it" for each in phase_warnings(instrument)]
    messages += _size_warnings(anatomy, spectra.departures[0].imag)
    return replace(
        result,
        reference=given.reference,
        settings={**result.settings, "instrument_phase": instrument},
        warnings=tuple(messages),
    )


def _size_warnings(anatomy: Result, phases: Array) -> list[str]:
    """Of the inclusions whose magnitude, from which their size comes, is their lesser contrast."""
    mesh, messages = anatomy.mesh, []
    logs = np.log(anatomy.conductivity) + 1j * phases
    for number, each in enumerate(anatomy.inclusions, start=1):
        distances = np.linalg.norm(mesh.centers - each.center, axis=1)
        around = distances <= max(3 * each.radius, np.sort(distances)[min(20, len(logs) - 1)])
        host = (mesh.quantile(part, 0.5, around) for part in (logs.real, logs.imag))
        contrast = logs[distances.argmin()] - complex(*host)
        if abs(contrast.imag) > abs(contrast.real):
            messages.append(
                f"inclusion {number} differs more in phase than in magnitude. Its size comes from "
                "the magnitude alone, so its figures and their errors may be far off"
            )
    return messages


def turned(mesh: Mesh, data: Measurements, given: Given) -> tuple[Sweep, float, Given]:
    """The sweep; how much of its phase is the body's; and what is `given`, in phase."""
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
    low, high = PASSIVE if reference is None else _USUAL
    phase *= bool(low < phase < high)
    if background is not None:
        known = on_cells(
            mesh,
            conductivity_on(mesh, background) if isinstance(background, Result) else background,
        )
        if reference is not None or is_complex(known):  # else it says nothing of the phase
            phase = float(
                np.average(np.angle(known).reshape(len(known), -1)[:, 0], weights=mesh.volumes)
            )
        background = np.abs(known)
    if Z is not None:
        Z = per_electrode(Z, "contact_impedance", len(mesh.electrodes), or_complex=True) * np.exp(
            1j * phase
        )
        sweep, Z = replace(sweep, reactances=Z.imag), np.maximum(Z.real, np.abs(Z) / 100)
    return (
        sweep,
        phase,
        given._replace(reference=sweep.reference, contact_impedance=Z, background=background),
    )


def whole(
    sweep: Sweep, calibration: Calibration, anatomy: Result, spectra: Spectra, factors: Array
) -> Result:
    """The anatomy with its departures, and the body's own (F,) `factors`, as one complex result."""
    logs = np.log(anatomy.conductivity * factors[:, None]) + spectra.departures
    body = np.exp(logs.real + 1j * np.clip(logs.imag, -MAX_PHASE, MAX_PHASE))
    first, ratio = sweep.frames[0], body[0] / anatomy.conductivity
    frequencies = np.array([each.frequency for each in sweep.frames if (each.frequency or 0) > 0])
    calibrated, predicted = sweep.calibrated(calibration), spectra.predicted[0]
    left = unexplained(calibration, calibrated, spectra.at_rest + 1j * predicted.imag)

    def mean_ratio(cells: Any) -> complex:
        return complex(
            np.exp(np.average(np.log(ratio), weights=anatomy.mesh.volumes * cells + 1e-300))
        )

    def turned_inclusion(each: Inclusion) -> Inclusion:
        local = mean_ratio(regions.near(anatomy.mesh, each.center, 0.8 * each.radius))
        error = each.conductivity_error and local.real * each.conductivity_error
        value = local * each.conductivity
        return replace(each, conductivity=value.real, admittivity=value, conductivity_error=error)

    materials = anatomy.materials
    if materials is not None:
        materials = np.array(
            [
                (each * mean_ratio(anatomy.segmentation == label)).real
                for label, each in enumerate(materials)
            ]
        )
    return replace(
        anatomy,
        **body_fields(body if len(body) > 1 else body[0], frequencies),
        measurements=first,
        calibrated=calibrated,
        voltages=sweep.measured(calibration, predicted)
        if first.drive == "current"
        else first.voltages,
        contact_impedance=spectra.contacts[0] / factors[0],
        inclusions=tuple(map(turned_inclusion, anatomy.inclusions)),
        materials=materials,
        settings={
            **anatomy.settings,
            "background": anatomy.settings["background"] * factors[0].real,
            "phase": float(np.angle(factors[0])),
            "misfit": left,
        },
    )
