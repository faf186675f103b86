"""Groups of flags that several commands share."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from eitopt.errors import EitError


def _flag(help: str, *names: str, **more: Any) -> Any:
    return Option(*names, help=help, show_default=False, **more)


@dataclass(frozen=True)
class Body:
    """The geometry: a tank file, a mesh file, or a disk. Flags override the tank file."""

    tank: Annotated[Path | None, _flag("A TOML file that describes the body.")] = None
    mesh: Annotated[Path | None, _flag("A Gmsh or EIDORS file.")] = None
    unit: Annotated[str | None, _flag("Of the mesh file: m, cm, mm, or a length in m.")] = None
    radius: Annotated[float | None, _flag("Of a disk, in m.")] = None
    electrodes: Annotated[int | None, _flag("How many. By default as in the data.")] = None
    electrode_width: Annotated[float | None, _flag("In m.")] = None
    first_angle_deg: Annotated[float | None, _flag("Of electrode 1, in degrees from +x.")] = None
    clockwise: Annotated[
        bool | None, _flag("The direction of the numbering.", "--clockwise/--counter-clockwise")
    ] = None
    depth: Annotated[float | None, _flag("Thickness of a 2D body in m. By default 1.")] = None
    cell_size: Annotated[float | None, _flag("In m.")] = None
    contact_impedance: Annotated[float | None, _flag("In Ω·m². By default it is fitted.")] = None


@dataclass(frozen=True)
class Reading:
    """How to read the data files."""

    frame: Annotated[int | None, _flag("Which frame, from 1. By default their mean.", min=1)] = None
    frequency: Annotated[int | None, _flag("Which frequency, from 1.", min=1)] = None
    protocol: Annotated[str | None, _flag("Of a bare list: adjacent, skip-n, opposite…")] = None
    order: Annotated[
        str | None, _flag("Of a bare list: from the 'electrode' 1, or the 'drive'.")
    ] = None
    current: Annotated[float | None, _flag("Of a bare list: the drive in A.")] = None
    variable: Annotated[str | None, _flag("The array, in a MATLAB or NumPy file.")] = None
    real: Annotated[bool, _flag("Take the real part of complex values.", "--real")] = False

    def arguments(self) -> dict[str, Any]:
        """For `read_measurements`, which counts from 0."""
        return {name: value for name, value in vars(self).items() if name != "real"} | {
            "frame": None if self.frame is None else self.frame - 1,
            "frequency": None if self.frequency is None else self.frequency - 1,
        }


@dataclass(frozen=True)
class Reference:
    """What to calibrate on. But for its frame, a reference is read as the data are."""

    reference: Annotated[Path | None, _flag("Data of the same body without the objects.")] = None
    reference_frame: Annotated[int | None, _flag("As --frame, of the reference.", min=1)] = None
    fit_geometry: Annotated[
        bool, _flag("Fit the outline and the electrodes' positions too.", "--fit-geometry")
    ] = False

    def __post_init__(self) -> None:
        if self.reference_frame and not self.reference:
            raise EitError("--reference-frame needs --reference, which may be the data's own file")


@dataclass(frozen=True)
class Writing:
    """What to do with the images."""

    output: Annotated[
        list[str] | None,
        _flag(
            "A file (.png, .pdf, .svg, .h5, .vtu, .npy, .csv, .mat), in which {name} stands for "
            "the data's; or a folder. Repeat it for more. By default {name}.png and {name}.h5.",
            "--output",
            "-o",
        ),
    ] = None
    posterior: Annotated[
        bool, _flag("Add each cell's standard deviation and 95 % interval.", "--posterior")
    ] = False
    overwrite: Annotated[bool, _flag("Replace files that exist.", "--overwrite")] = False
    json: Annotated[bool, _flag("Print JSON.", "--json")] = False
    jobs: Annotated[
        int | None, _flag("Processes for many files. By default one a core.", min=1)
    ] = None


def grouped(command: Callable[..., Any]) -> Callable[..., Any]:
    """Turn each parameter that is one of the groups above into its flags."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {n: p.annotation for n, p in own.items() if is_dataclass(p.annotation)}
    flags = [p for name, p in own.items() if name not in groups]
    flags += [p for group in groups.values() for p in inspect.signature(group).parameters.values()]

    @wraps(command)
    def flattened(**values: Any) -> Any:
        for name, group in groups.items():
            values[name] = group(**{key: values.pop(key) for key in group.__dataclass_fields__})
        return command(**values)

    vars(flattened)["__signature__"] = inspect.Signature(
        [p.replace(kind=p.KEYWORD_ONLY) for p in flags]
    )
    flattened.__annotations__ = {p.name: p.annotation for p in flags}
    return flattened
