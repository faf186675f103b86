"""Figures that are too far from the usual: wrong units, or the wrong geometry."""

import numpy as np

from eitopt.errors import EitError, IfNearUniform
from eitopt.geometry.mesh import Mesh

PASSIVE = np.radians([-2, 80])
"""The phases that a body may show."""

CONJUGATED = (
    "as given, these data ask for a negative permittivity, so their complex conjugate is imaged. "
    "In eitopt a capacitive body's voltages lag their currents"
)
"""The warning for data in the other convention of phase."""

_USUAL_CONDUCTIVITY = 4e-4, 15.0  # S/m: from distilled water to brine
_USUAL_SIZE = 1e-4, 5.0  # m
# These factors between the conductivities of a body and its reference give a warning, and an error.
_WARN_RATIO, _REFUSE_RATIO = 3, 30
_NOISY, _POOR_FIT = 0.1, 0.3  # of the data's RMS


def body_warnings(mesh: Mesh, background: float) -> list[str]:
    """Warn if a body's size or conductivity suggests a wrong unit."""
    if not _USUAL_SIZE[0] < mesh.size < _USUAL_SIZE[1]:
        return [f"the body is {mesh.size:.3g} m across: is the mesh in other units, such as mm?"]
    if _USUAL_CONDUCTIVITY[0] < background < _USUAL_CONDUCTIVITY[1]:
        return []
    slip = (
        "currents in mA were taken for A" if background > 1 else "voltages in mV were taken for V"
    )
    return [
        f"the background of {background:.3g} S/m is far from that of water or tissue. Check the "
        f"units, as when {slip}" + ", and the depth" * (mesh.dimension == 2)
    ]


def phase_warnings(phase: float) -> list[str]:
    """Warn if the phase of the best uniform body, in radians, is not that of a body."""
    message = (
        f"no body has a phase of {np.degrees(phase):.0f}°, so it is the instrument's. Or is the "
        "imaginary part's sign flipped, where a capacitive body's voltages should lag?"
    )
    return [] if PASSIVE[0] < phase < PASSIVE[1] else [message]


def reference_warnings(background: float, reference: float) -> list[str]:
    """Warn if the data and their reference differ much in conductivity, or refuse if far more."""
    factor = max(background / reference, reference / background)
    message = (
        f"the data show {background:.3g} S/m and the reference {reference:.3g} S/m: are they in "
        "the same units, such as V and A, and of the same body?"
    )
    if factor > _REFUSE_RATIO:
        raise EitError(message)
    return [message] * (factor > _WARN_RATIO)


def noise_warnings(noise: float, scatter: float, estimated: bool) -> list[str]:
    """Warn of a `noise` that is large or far from the values' own `scatter`. Both are fractions."""
    if estimated and noise > _NOISY:
        return [
            f"the values contradict each other by {noise:.0%}: are some in the wrong place, or "
            "are electrodes swapped?"
        ]
    if noise > max(_NOISY / 3, 10 * scatter):
        return [
            f"a noise of {noise:.0%} will hide objects, though the values agree to {scatter:.2%}: "
            "is it stated in their unit, or is it the scatter of frames of different bodies?"
        ]
    return []


def uniform_fit_warnings(uniform_misfit: float, reciprocity_error: float | None) -> list[str]:
    """Warn if a uniform body misfits the data badly, or if they break reciprocity."""
    poor = (
        f"a uniform body fits poorly, and leaves {uniform_misfit:.0%} of the data. Unless this one "
        "is far from uniform, check the geometry and the electrodes' order. A tank that is taller "
        "than its electrodes needs a 3D mesh, and fit_geometry (--fit-geometry) mends an outline"
    )
    return [IfNearUniform(poor)] * (uniform_misfit > _POOR_FIT) + reciprocity_warnings(
        reciprocity_error
    )


def reciprocity_warnings(error: float | None) -> list[str]:
    """Warn if too large a fraction of the data breaks reciprocity."""
    broken = "the data break reciprocity: are channels shifted, dead or clipped?"
    return [broken] * ((error or 0) > _NOISY)
