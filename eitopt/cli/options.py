"""Groups of flags that several commands share, and the values that flags spell."""

import ast
import inspect
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, is_dataclass, replace
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import eitopt
from eitopt.errors import EitError


def _flag(help: str, *names: str, **more: Any) -> Any:
    return Option(*names, help=help, show_default=False, **more)


def _register(files: list[Path] | None) -> list[Path]:
    for file in files or ():
        from eitopt.registry import register_file

        register_file(file)
    return files or []


Plugins = Annotated[
    list[Path] | None,
    _flag("A .py file with a plugin's hooks. Repeat it for more.", "--plugin", callback=_register),
]
_PART = "As 'name' or 'name:option=value,…'; see `plugins`."


@dataclass(frozen=True)
class Parts:
    """The user's own parts of a recipe."""

    parameterization: Annotated[str | None, _flag(_PART)] = None
    optimizer: Annotated[str | None, _flag(_PART)] = None
    prior: Annotated[list[str] | None, _flag(f"{_PART} Repeat it for more.")] = None

    def arguments(self) -> dict[str, Any]:
        """Give these parts as keyword arguments of a recipe."""
        chosen = parts_from_flags(parameterization=self.parameterization, optimizer=self.optimizer)
        return chosen | {
            "priors": [parts_from_flags(prior=each)["prior"] for each in self.prior or ()] or None
        }


@dataclass(frozen=True)
class BodyFlags:
    """The geometry: a tank file, a mesh, an anatomy or a disk. Flags override the tank file."""

    tank: Annotated[Path | None, _flag("A TOML file that describes the body.")] = None
    mesh: Annotated[Path | None, _flag("A Gmsh or EIDORS file; or an STL, PLY or OBJ surface.")] = (
        None
    )
    unit: Annotated[str | None, _flag("Of the mesh file: m, cm, mm, or a length in m.")] = None
    anatomy: Annotated[Path | None, _flag("An image of labels, or a folder of DICOM.")] = None
    label: Annotated[
        list[str] | None, _flag("A tissue of the anatomy, as fat=5,6,7. Repeat it for more.")
    ] = None
    anatomy_unit: Annotated[str | None, _flag("Of the anatomy's file. By default mm.")] = None
    anatomy_spacing: Annotated[float | None, _flag("Of a PNG's pixels, in m.")] = None
    positions: Annotated[Path | None, _flag("A table of the electrodes' x, y and z.")] = None
    radius: Annotated[float | None, _flag("Of a disk, in m.")] = None
    electrodes: Annotated[int | None, _flag("How many. By default as in the data.")] = None
    electrode_width: Annotated[float | None, _flag("In m.")] = None
    first_angle_deg: Annotated[float | None, _flag("Of electrode 1, in degrees from +x.")] = None
    clockwise: Annotated[
        bool | None, _flag("The direction of the numbering.", "--clockwise/--counter-clockwise")
    ] = None
    depth: Annotated[float | None, _flag("Thickness of a 2D body in m. By default 1.")] = None
    cell_size: Annotated[float | None, _flag("In m.")] = None
    contact_impedance: Annotated[
        str | None, _flag("In Ω·m², or 'fit'. By default an EIDORS model's, or else it is fitted.")
    ] = None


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
    column: Annotated[
        list[str] | None, _flag("A table's title for a column, as source=I+. Repeat it for more.")
    ] = None
    real: Annotated[bool, _flag("Take the real part of complex values.", "--real")] = False

    def with_protocol(self, protocol: Any) -> "Reading":
        """Give a copy that reads a bare list by the body's own `protocol`, unless one is named."""
        return replace(self, protocol=self.protocol or protocol)

    def arguments(self) -> dict[str, Any]:
        """Give these flags as keyword arguments of `read_measurements`, which counts from 0."""
        pairs = [each.partition("=") for each in self.column or ()]
        if not all(title for _, _, title in pairs):
            raise EitError("a column is our name and the table's title, as in --column source=I+")
        own = {name: value for name, value in vars(self).items() if name not in ("real", "column")}
        return own | {
            "columns": {name: title for name, _, title in pairs} or None,
            "frame": None if self.frame is None else self.frame - 1,
            "frequency": None if self.frequency is None else self.frequency - 1,
        }


@dataclass(frozen=True)
class Reference:
    """The data to calibrate on. A reference is read as the data are, except for its frame."""

    reference: Annotated[Path | None, _flag("Data of the same body without the objects.")] = None
    reference_frame: Annotated[int | None, _flag("As --frame, of the reference.", min=1)] = None
    fit_geometry: Annotated[
        bool | None,
        _flag(
            "Whether to fit the outline and the electrodes' positions. By default the data decide.",
            "--fit-geometry/--no-fit-geometry",
        ),
    ] = None

    def __post_init__(self) -> None:
        if self.reference_frame and not self.reference:
            raise EitError("--reference-frame needs --reference, which may be the data's own file")


@dataclass(frozen=True)
class Writing:
    """What to do with the images."""

    output: Annotated[
        list[str] | None,
        _flag(
            "A file (.png, .pdf, .svg, .html, .h5, .vtu, .nii.gz, .npy, .csv, .mat), in which "
            "{name} stands for the data's; or a folder. Repeat it for more. By default "
            "{name}.png and {name}.h5, and with an anatomy {name}.nii.gz.",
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


def grouped(command: Callable[..., Any], without: Sequence[str] = ()) -> Callable[..., Any]:
    """Replace each parameter that is a group of flags by those flags, less the ones `without`."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {n: p.annotation for n, p in own.items() if is_dataclass(p.annotation)}
    flags = [p for name, p in own.items() if name not in groups]
    flags += [p for group in groups.values() for p in inspect.signature(group).parameters.values()]
    flags = [each for each in flags if each.name not in without]
    flags.append(
        inspect.Parameter(
            "plugin", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Plugins
        )
    )

    @wraps(command)
    def flattened(**values: Any) -> Any:
        del values["plugin"]  # its files are registered as the flag is read
        for name, group in groups.items():
            values[name] = group(
                **{key: values.pop(key) for key in group.__dataclass_fields__ if key not in without}
            )
        return command(**values)

    vars(flattened)["__signature__"] = inspect.Signature(
        [p.replace(kind=p.KEYWORD_ONLY) for p in flags]
    )
    flattened.__annotations__ = {p.name: p.annotation for p in flags}
    return flattened


def grouped_for_sweeps(command: Callable[..., Any]) -> Callable[..., Any]:
    """`grouped`, without the flags that are for one frequency."""
    single = "reference", "reference_frame", "frequency", "real", "posterior", "contact_impedance"
    return grouped(command, single)


def grouped_for_methods(command: Callable[..., Any]) -> Callable[..., Any]:
    """`grouped`, without the flags that are options of some methods only."""
    return grouped(command, ("contact_impedance", "fit_geometry"))


def grouped_for_series(command: Callable[..., Any]) -> Callable[..., Any]:
    """`grouped`, without the flags that are for absolute images."""
    return grouped(command, ("real", "contact_impedance"))


def parts_from_flags(**given: str | None) -> dict[str, Any]:
    """Build the parts that flags like 'pca:variance=0.9,seed=1' name."""
    parts = {}
    for kind, text in given.items():
        if text is not None:
            name, _, listed = text.partition(":")
            # A comma within a value, such as a list, is followed by no name and "=".
            options = (each.partition("=") for each in re.split(r",(?=\s*\w+\s*=)", listed) if each)
            parts[kind] = getattr(eitopt, kind)(
                name, **{k.strip(): _value(v) for k, _, v in options}
            )
    return parts


def _value(text: str) -> Any:
    try:
        return ast.literal_eval(
            text.strip().capitalize() if text.strip() in ("true", "false") else text.strip()
        )
    except (ValueError, SyntaxError):
        return text.strip()


def inclusion_of(text: str) -> "eitopt.Inclusion":
    try:
        x, y, *z, radius, conductivity = map(float, text.split(","))
    except ValueError:
        raise EitError(f"an inclusion is x,y,radius,conductivity, not {text!r}") from None
    return eitopt.Inclusion((x, y, *z), radius, conductivity)
