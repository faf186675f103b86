"""A problem's unknowns, by name."""

from collections.abc import Mapping
from typing import Any

STANDARD = "conductivity", "voltages", "contact_impedance"
"""The blocks that every control has."""


class Control:
    """The unknowns of a problem as named blocks, or derivatives with respect to them.

    A problem may add blocks of its own: `Control(0.2, gains=g).gains`. What is None takes the
    value that the problem was given.

    Attributes:
        conductivity: In S/m: a number, (c,), or (c, d, d).
        voltages: (m,) in V.
        contact_impedance: In Ω·m²: a number or (m,).

    For complex data they are complex. A derivative g by a complex block is such that the cost
    changes by Re Σ g dz: for |r|², it is `vjp(2 * r.conj())`.
    """

    conductivity: Any
    voltages: Any
    contact_impedance: Any

    def __init__(
        self,
        conductivity: Any = None,
        voltages: Any = None,
        contact_impedance: Any = None,
        **blocks: Any,
    ) -> None:
        standard = zip(STANDARD, (conductivity, voltages, contact_impedance), strict=True)
        vars(self).update(standard, **blocks)

    def __repr__(self) -> str:
        return f"Control({', '.join(f'{name}={value!r}' for name, value in vars(self).items())})"

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"this Control has no block {name!r}; it has {', '.join(vars(self))}")


def blocks_of(control: Control) -> dict[str, Any]:
    """Give a control's blocks that are not None."""
    return {name: value for name, value in vars(control).items() if value is not None}


def further_blocks(control: Control) -> Mapping[str, Any]:
    """Give the blocks that a problem added to the standard ones."""
    return {name: value for name, value in blocks_of(control).items() if name not in STANDARD}


def filled(control: Control, defaults: Control) -> Control:
    """Complete a `control` with the `defaults` for what it leaves out."""
    return Control(**blocks_of(defaults) | blocks_of(control))
