"""One conductivity for each tissue of an anatomy."""

from dataclasses import dataclass

import numpy as np

from eitopt import Anatomy
from eitopt.plugin import Array, Map, Space, check_anatomy, positive

_STEP = 1e-4  # of a voxel, for the derivative by the shift


@dataclass(frozen=True)
class Regions:
    """One conductivity for each tissue of an anatomy, which may be a little out of register.

    The parameters are ln σ of each of the anatomy's `names`, and then its shift in m. A cell that
    several tissues share gets their geometric mean. The result's `materials` are the tissues' σ.

    Attributes:
        anatomy: In the mesh's coordinates. Without one, the whole body is one region.
        misregistration: The standard deviation of the anatomy's shift along each axis, in m.
    """

    anatomy: Anatomy | None = None
    misregistration: float = 0.002

    def bind(self, space: Space) -> Map:
        mesh, anatomy = space.mesh, self.anatomy and check_anatomy(self.anatomy, space.mesh)
        doubt = positive(self.misregistration, "misregistration", or_zero=True)
        k, d = (len(anatomy.names), mesh.dimension * bool(doubt)) if anatomy else (1, 0)
        steps = _STEP * anatomy.spacing.min() * np.eye(d) if anatomy else ()

        def fractions(shift: Array) -> Array:
            if anatomy is None:
                return np.ones((len(mesh.cells), 1))
            return anatomy.fractions(mesh, shift if d else 0.0)

        def derivative(x: Array) -> Array:
            own = fractions(x[k:])
            slopes = [(fractions(x[k:] + each) - own) @ x[:k] / each.max() for each in steps]
            return np.exp(own @ x[:k])[:, None] * np.column_stack([own, *slopes])

        def for_each(value: float, shift: float) -> Array:
            return np.repeat([value, shift], [k, d])

        volumes = fractions(np.zeros(d)).T * mesh.volumes + 1e-30
        return Map(
            start=np.pad(volumes @ np.log(space.scalar_start) / volumes.sum(axis=1), (0, d)),
            conductivity=lambda x: np.clip(
                np.exp(fractions(x[k:]) @ x[:k]), space.lower, space.upper
            ),
            derivative=derivative,
            lower=for_each(np.log(space.lower), -4 * doubt),
            upper=for_each(np.log(space.upper), 4 * doubt),
            scale=for_each(1, doubt),
            reach=for_each(1.5, doubt),
            describe=lambda x: {"materials": np.exp(x[:k])},
            entries={"shift": k + np.arange(d)},
        )
