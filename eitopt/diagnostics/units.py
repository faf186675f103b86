"""Figures that are too far from the usual to be in the right units."""

from eitopt.errors import EitError
from eitopt.geometry.mesh import Mesh

_USUAL_CONDUCTIVITY = 4e-4, 15.0  # S/m: from distilled water to brine
_USUAL_SIZE = 1e-4, 5.0  # m
_LIKE, _UNLIKE = 3, 30  # factors between the conductivities of a body and of its reference
_NOISY = 0.1  # of the data's RMS


def body_warnings(mesh: Mesh, background: float) -> list[str]:
    """What a body's size and conductivity say about the units."""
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


def reference_warnings(background: float, reference: float) -> list[str]:
    """What the conductivities that fit the data and their reference say. Far apart, it refuses."""
    factor = max(background / reference, reference / background)
    message = (
        f"the data show {background:.3g} S/m and the reference {reference:.3g} S/m: are they in "
        "the same units, such as V and A, and of the same body?"
    )
    if factor > _UNLIKE:
        raise EitError(message)
    return [message] * (factor > _LIKE)


def noise_warnings(noise: float, scatter: float, estimated: bool) -> list[str]:
    """Of the `noise` in use beside the values' own `scatter`, both fractions of their RMS."""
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
