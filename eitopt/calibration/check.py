"""What a data file holds, and whether it can be trusted, before any image is made."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import geometric_mean
from eitopt.calibration.calibrate import calibration_of
from eitopt.calibration.given import Given
from eitopt.calibration.units import reciprocity_warnings
from eitopt.errors import EitError, EitWarning
from eitopt.geometry.mesh import Mesh
from eitopt.measurements.measurements import MISLEADING, Measurements, check_match
from eitopt.measurements.reciprocity import reciprocity_error
from eitopt.threads import one_thread


@dataclass(frozen=True, kw_only=True)
class Report:
    """What `check` found. It prints as text. Errors are fractions of the data's RMS.

    Attributes:
        electrodes: m.
        patterns: p.
        channels: k.
        values: How many were measured.
        drive: "current" or "voltage".
        reciprocity_error: What breaks reciprocity and superposition; None if nothing is repeated.
        noise: As stated or estimated. This and the next three are None without a body that fits.
        background: The uniform conductivity that fits best, in S/m.
        contact_impedance: Its contacts' geometric mean in Ω·m².
        uniform_misfit: What that body leaves unexplained: the contents, and the model's error.
        phase: Of complex data: that body's in radians, with the instrument's own.
        notes: What the reader did.
        warnings: The faults, each with its likely cause.
    """

    electrodes: int
    patterns: int
    channels: int
    values: int
    drive: str
    reciprocity_error: float | None
    noise: float | None = None
    background: float | None = None
    contact_impedance: float | None = None
    uniform_misfit: float | None = None
    phase: float | None = None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        figures = {
            "reciprocity error": (self.reciprocity_error, "{:.2%}"),
            "noise": (self.noise, "{:.3%}"),
            "uniform body": (self.background, "{:.4g} S/m"),
            "its contacts": (self.contact_impedance, "{:.2g} Ω·m²"),
            "its misfit": (self.uniform_misfit, "{:.2%}"),
        }
        if self.phase is not None:
            figures["its phase"] = np.degrees(self.phase), "{:.1f}°"
        verdict = "no fault found" + " beyond these notes" * bool(self.notes)
        return "\n".join(
            [
                f"{self.electrodes} electrodes, {self.patterns} {self.drive} patterns, "
                f"{self.channels} channels, {self.values} values",
                *(
                    f"{name + ':':19}{'unknown' if value is None else form.format(value)}"
                    for name, (value, form) in figures.items()
                ),
                *(f"note: {note}" for note in self.notes),
                *([f"warning: {message}" for message in self.warnings] or [verdict]),
            ]
        )


@one_thread()
def check(
    mesh: Mesh | None, measurements: Measurements, *, contact_impedance: ArrayLike | None = None
) -> Report:
    """Look for faults in data: shifted channels, flipped signs, dead electrodes, wrong units.

    Args:
        mesh: The body. With None, only what needs no geometry is reported.
        measurements: The data.
        contact_impedance: In Ω·m², one or (m,), if it is known.
    """
    data, messages, figures = measurements, list[str](), {}
    if mesh is not None:
        check_match(mesh, data)
        try:
            with warnings.catch_warnings(action="ignore", category=EitWarning):
                found = calibration_of(mesh, data, Given(contact_impedance=contact_impedance))
        except EitError as error:
            messages.append(str(error))
        else:
            figures = {
                name: found.settings[name] for name in ("noise", "background", "uniform_misfit")
            }
            figures["contact_impedance"] = abs(geometric_mean(found.model.contact_impedance))
            if "phase" in found.settings:
                figures["phase"] = found.settings["phase"] + found.settings["instrument_phase"]
            messages += found.warnings
    elif not isinstance(data, Measurements):
        raise EitError(f"measurements must be Measurements, not {type(data).__name__}")
    reciprocity = reciprocity_error(data)
    if mesh is None:
        messages += reciprocity_warnings(reciprocity)
        messages += [note for note in data.notes if MISLEADING in note]
    return Report(
        electrodes=data.electrodes,
        patterns=len(data.currents),
        channels=len(data.channels),
        values=int(np.isfinite(data.measured).sum()),
        drive=data.drive,
        reciprocity_error=reciprocity,
        notes=data.notes,
        warnings=tuple(messages),
        **figures,
    )
