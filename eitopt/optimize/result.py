"""What a run returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, scalars, whole
from eitopt.errors import EitError
from eitopt.geometry.anatomy import Anatomy
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.phantom import Inclusion
from eitopt.geometry.pixels import pixel_centers, without_tips
from eitopt.io import exports
from eitopt.io.atomic import finishing
from eitopt.io.result_exports import EXPORTS, export
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.recording import Recording

VACUUM_PERMITTIVITY = 8.8541878188e-12  # F/m
_FIELDS = (
    "conductivity",
    "segmentation",
    "detectable_radius",
    "std",
    "low",
    "high",
    "phase_std",
    "probability",
)


class Status(StrEnum):
    """Why a run stopped. Whatever the reason, the result holds the best point found."""

    CONVERGED = "converged"
    NOISE_LEVEL = "noise level"
    ITERATION_LIMIT = "iteration limit"
    STALLED = "stalled"
    INTERRUPTED = "interrupted"


class Iteration(NamedTuple):
    """One line of a run's history.

    Attributes:
        cost: The problem's cost.
        objective: That plus the weighted penalty.
        seconds: Since the run began.
        factorizations: Since the run began.
    """

    cost: float
    objective: float
    seconds: float
    factorizations: int


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """An image, with the data, the settings and the history of the run that made it.

    Attributes:
        mesh: The body.
        measurements: The data.
        reference: The data that they were calibrated on, if any.
        anatomy: The one that the image was made with, if any.
        calibrated: From a recipe: the data as they were fitted, corrected and with their noise.
        conductivity: (c,) or (c, d, d) in S/m. It is real.
        susceptivity: From complex data: ωε in S/m, the imaginary part of `admittivity`.
        frequencies: (F,) in Hz, where the data state them. The other fields are at the first.
        spectrum: (F, c) the admittivity at each, where it was fitted; see `at`.
        voltages: In V. (m,) for Problems I, J and K; else (p, k), as the model predicts them.
        contact_impedance: (m,) in Ω·m².
        parameters: The parameterization's vector.
        blocks: The unknowns that the problem added to the conductivity, voltages and contacts.
        cost: The problem's cost, without the penalty.
        history: The start, then each iteration.
        status: Why the run stopped.
        message: Why it stalled, if it did.
        optimality: The residual of the optimality condition: the norm of the gradient, projected
            on the bounds and constraints, in units where the cost and its Hessian start near 1.
        settings: Every choice that was made, as JSON can hold it.
        warnings: Reasons to doubt the image.
        inclusions: The circles or balls, where the conductivity was made of them.
        segmentation: (c,) each cell's material, 0 for the background, where there are materials.
        materials: The conductivity of each in S/m, the background first.
        detectable_radius: (c,) from `detect`: the radius in m of the smallest inclusion that the
            data would have revealed at each cell.
        std: (c,) from `posterior`: the standard deviation of ln σ.
        low: (c,) from `posterior`: the lower end of the 95 % interval in S/m.
        high: (c,) its upper end.
        phase_std: (c,) from `posterior`: the standard deviation of the phase, in radians.
        probability: (c,) from `find_tissue`: that the cell lies in such a lesion, at even odds.
        log_odds: From `find_tissue`: ln of the Bayes factor for a lesion of that tissue.
        images: Further (c,) fields by name, such as Cole parameters or tissues' fractions.
        log_evidence: From `infer` and the recipes: the natural log of the data's density under
            the model. Of two models of the same data, the one with the greater is the likelier.
        variances: From those too: the variance of each prior and each error, by its name. That of
            a prior is one over its weight.
        composition: The problem, the map and the priors that were fitted, which `posterior` uses.
            It is neither saved nor sent to another process.
        linearization: The same model to first order, as the arrays that a file keeps of it.
        versions: Of a loaded result: those of the libraries that computed it.
    """

    mesh: Mesh
    measurements: Measurements
    reference: Measurements | None = None
    anatomy: Anatomy | None = None
    calibrated: Measurements | None = None
    conductivity: Array
    susceptivity: Array | None = None
    frequencies: Array | None = None
    spectrum: Array | None = None
    voltages: Array
    contact_impedance: Array
    parameters: Array
    blocks: Mapping[str, Array] = field(default_factory=dict)
    cost: float
    history: tuple[Iteration, ...]
    status: Status
    message: str = ""
    optimality: float
    settings: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    inclusions: tuple[Inclusion, ...] = ()
    segmentation: Array | None = None
    materials: Array | None = None
    detectable_radius: Array | None = None
    std: Array | None = None
    low: Array | None = None
    high: Array | None = None
    phase_std: Array | None = None
    probability: Array | None = None
    log_odds: float | None = None
    images: Mapping[str, Array] = field(default_factory=dict)
    log_evidence: float | None = None
    variances: Mapping[str, float] = field(default_factory=dict)
    composition: Any = None
    linearization: Mapping[str, Array] = field(default_factory=dict)
    versions: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def from_image(
        cls, mesh: Mesh, measurements: Measurements | Recording, image: ArrayLike, **fields: Any
    ) -> "Result":
        """Make a result of any (c,) `image` in S/m, such as another package's, with more `fields`.

        It can then be drawn, saved and scored. Its `voltages` and contacts are NaN unless given.
        """
        try:
            values = np.asarray(scalars(image, "an image"))
        except EitError:
            values = np.empty(0)
        if values.shape != (len(mesh.cells),) or not np.isfinite(values).all():
            raise EitError(
                f"an image must be a Result, or a finite number for each of the {len(mesh.cells)} "
                f"cells, and not {type(image).__name__} of shape {values.shape}"
            )
        data = measurements.frame() if isinstance(measurements, Recording) else measurements
        unknown: dict[str, Any] = {
            "voltages": np.full(data.measured.shape, np.nan),
            "contact_impedance": np.full(data.electrodes, np.nan),
            "parameters": np.empty(0),
            "cost": np.nan,
            "history": (Iteration(np.nan, np.nan, 0.0, 0),),
            "status": Status.CONVERGED,
            "optimality": np.nan,
        }
        body = body_fields(values, np.empty(0))
        return cls(mesh=mesh, measurements=data, **body, **unknown | fields)

    def __repr__(self) -> str:
        return (
            f"Result({self.status} after {self.iterations} iterations, cost {self.cost:.4g}, "
            f"{self.mesh!r})"
        )

    def __str__(self) -> str:
        """Describe the result, and under it the model that `infer` or a recipe fitted."""
        if self.log_evidence is None:
            return repr(self)
        parts = {kind: self.settings[kind]["name"] for kind in ("parameterization", "optimizer")}
        lines = parts | {"log evidence": f"{self.log_evidence:.1f}"}
        lines |= {f"variance of {name}": f"{each:.3g}" for name, each in self.variances.items()}
        return "\n".join([repr(self), *(f"  {name}: {value}" for name, value in lines.items())])

    def _repr_html_(self) -> str:
        from eitopt.pages.document import framed
        from eitopt.pages.result import result_page

        return framed(result_page(self))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "composition": None}

    @property
    def iterations(self) -> int:
        """The number of iterations that the optimizer made."""
        return len(self.history) - 1

    @property
    def admittivity(self) -> Array:
        """The complex admittivity σ + iωε of each cell, in S/m."""
        return self.conductivity + 1j * (0 if self.susceptivity is None else self.susceptivity)

    @property
    def phase(self) -> Array:
        """The phase of the admittivity in radians. It is positive where the body is capacitive."""
        return np.angle(self.admittivity)

    @property
    def permittivity(self) -> Array:
        """The relative permittivity: ε over that of the vacuum."""
        if self.susceptivity is None or self.frequencies is None:
            raise EitError("a permittivity needs complex data that state their frequency")
        return self.susceptivity / (2 * np.pi * self.frequencies[0] * VACUUM_PERMITTIVITY)

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of its attributes and `images` that have a value for each cell."""
        names = [name for name in _FIELDS if getattr(self, name) is not None]
        if self.susceptivity is not None:
            names += ["admittivity", "susceptivity", "phase"]
            names += ["permittivity"] * (self.frequencies is not None)
        return (*names, *self.images)

    def at(self, frequency: int) -> "Result":
        """Give the image at one of the `frequencies`, by index. The data stay the first one's."""
        if self.spectrum is None or self.frequencies is None:
            raise EitError("this result has no spectrum")
        if whole(frequency, "frequency", least=0) >= len(self.frequencies):
            raise EitError(f"frequency is an index below {len(self.frequencies)}, not {frequency}")
        body = body_fields(self.spectrum[frequency], self.frequencies[[frequency]])
        return replace(self, composition=None, **body)

    def sample(self, points: ArrayLike, field: str = "conductivity") -> Array:
        """Give the conductivity, or another field, at (..., d) points in m.

        It is NaN outside the body.
        """
        cells = self.mesh.locate(points)
        values = np.array(1.0 * self.on_cells(field)[cells])
        values[cells < 0] = np.nan
        return values

    def on_cells(self, field: str) -> Array:
        """Give one of the `fields` by its name, with a value for each cell."""
        if field in self.images:
            return self.images[field]
        if field not in (*self.fields, "admittivity", "permittivity"):
            raise EitError(f"this result has no field {field!r}; it has {', '.join(self.fields)}")
        return getattr(self, field)

    def grid(self, pixels: int = 256, field: str = "conductivity") -> Array:
        """Give a field on a grid of `pixels` a side, which covers a square or cube around the body.

        The axes are (y, x) with the top row first, or (z, y, x). It is NaN outside the body.
        """
        values = self.sample(pixel_centers(self.mesh, pixels), field)
        return without_tips(values) if field == "segmentation" else values

    def plot(self, ax: Any = None, *, field: str = "conductivity", **options: Any) -> Any:
        """Draw the image and the convergence, or into `ax` the image alone. Returns the figure.

        A 2D figure also has any detectable radius, and any `std`. The options are `eitopt.plot`'s.
        """
        from eitopt.plots.result import plot_result

        return plot_result(self, ax, field, **options)

    @finishing()
    def save(
        self,
        path: str | PathLike[str],
        *,
        overwrite: bool = False,
        field: str = "conductivity",
        coordinates: bool = False,
        anatomy: Anatomy | None = None,
    ) -> None:
        """Write an HDF5 file that `eitopt.load` reads back, or the export that the suffix names.

        Those are .html for a page to explore; .vtu for ParaView; .mat for MATLAB; .npy and .csv for
        the `grid()` of `field`, a CSV with `coordinates` having x in its first row and y in its
        first column; and .png, .pdf and .svg for `plot()`. A NIfTI file, .nii or .nii.gz, has
        `field` on the voxels of an `anatomy`, by default the result's own. A file that exists is
        replaced only with `overwrite`.
        """
        suffix = exports.check_format(
            path, self.mesh.dimension == 2 and self.conductivity.ndim == 1
        )
        if suffix in EXPORTS:
            export(self, path, overwrite, field, coordinates, anatomy)
        elif suffix == ".html":
            from eitopt.pages.document import write_page
            from eitopt.pages.result import result_page

            write_page(result_page(self), path, overwrite)
        elif suffix in exports.PICTURES:
            exports.write_figure(self.plot(), path, overwrite)
        else:
            from eitopt.io.hdf5 import write_result

            write_result(vars(self), path, overwrite)


def body_fields(body: Array, frequencies: Array) -> dict[str, Any]:
    """Turn a real or complex body, or its (F, c) spectrum, into the fields of a `Result`."""
    first = body[0] if body.ndim == 2 else body
    return {
        "conductivity": first.real.copy(),
        "susceptivity": first.imag.copy() if np.iscomplexobj(body) else None,
        "frequencies": frequencies if len(frequencies) else None,
        "spectrum": body if body.ndim == 2 else None,
    }


def load_result(path: str | PathLike[str]) -> Result:
    """Read what `Result.save` wrote, in this release or an earlier one."""
    from eitopt.io.hdf5 import read_result

    def build(history: list[list[float]], status: str, **fields: Any) -> Result:
        lines = tuple(Iteration(a, b, c, int(d)) for a, b, c, d in history)
        return Result(history=lines, status=Status(status), **fields)

    return read_result(path, build)
