"""One test body: its mesh, its data, and what is known to be true of it."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from eitopt.arrays import Array
from eitopt.errors import EitError
from eitopt.forward.conductivity import mean_eigenvalue, on_cells
from eitopt.geometry.anatomy import Anatomy
from eitopt.geometry.mesh import Mesh, carried
from eitopt.geometry.regions import level_near_the_wall
from eitopt.measurements.measurements import Measurements, check_match
from eitopt.measurements.recording import Recording

_LEAST_CONTRAST = 0.05  # of ln σ: by this much a true object differs from the background, at least


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """One test body for `benchmark`.

    Attributes:
        mesh: The body, as a method gets it.
        measurements: Its data: a frame, or the recording of a sweep.
        truth: Its true conductivity in S/m, if that is known: a phantom, or (c,) on the mesh.
        reference: Data of the same body without the objects, if there are any.
        name: For tables and figures.
        objects: Where the objects that are sought lie: a function of (..., d) points that gives 0
            for the background, 1 in a resistive object and 2 in a conductive one. By default they
            are whatever differs from the background in the `truth`.
        anatomy: For the methods that take an argument `anatomy`.
        about: Further columns of the table, such as its noise or its lesion's depth.
    """

    mesh: Mesh
    measurements: Measurements | Recording
    _: KW_ONLY
    truth: Any = None
    reference: Measurements | None = None
    name: str | None = None
    objects: Callable[[Array], Array] | None = None
    anatomy: Anatomy | None = None
    about: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        data = self.measurements
        check_match(self.mesh, data.blank() if isinstance(data, Recording) else data)
        if self.reference is not None:
            check_match(self.mesh, self.reference, "reference")
        if self.truth is not None and not callable(self.truth):
            on_cells(self.mesh, self.truth)
        if not (self.objects is None or callable(self.objects)):
            raise EitError("objects must be a function of points, which gives 0, 1 or 2")

    def __repr__(self) -> str:
        return f"Case({self.name!r}, {self.mesh!r})"

    def truth_on(self, mesh: Mesh) -> Any:
        """Give the truth as a phantom, or on the cells of a `mesh` that a method has fitted."""
        if callable(self.truth) or self.truth is None:
            return self.truth
        return carried(on_cells(self.mesh, self.truth), self.mesh, mesh)

    def conductivity_at(self, points: Array) -> Array | None:
        """Give the true conductivity at (..., d) points, with a tensor's mean eigenvalue."""
        if self.truth is None:
            return None
        flat = points.reshape(-1, self.mesh.dimension)
        if callable(self.truth):
            values = np.asarray(self.truth(flat))
        else:
            values = on_cells(self.mesh, self.truth)[self.mesh.locate(flat)]
        return mean_eigenvalue(values.real).reshape(points.shape[:-1])

    def objects_at(self, points: Array) -> Array | None:
        """Give 0, 1 or 2 at (..., d) points, as `objects` does; or None if nothing is known."""
        if self.objects is not None:
            return np.asarray(self.objects(points), int)
        if (values := self.conductivity_at(points)) is None:
            return None
        logs = np.log(values / self._background)
        return (logs < -_LEAST_CONTRAST) + 2 * (logs > _LEAST_CONTRAST)

    @cached_property
    def _background(self) -> float:
        values: Any = self.conductivity_at(self.mesh.centers)
        return level_near_the_wall(self.mesh, values)
