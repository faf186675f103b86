"""A mesh from a tank file and flags."""

import inspect
import math
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import eitopt
from eitopt.cli.options import BodyFlags
from eitopt.cli.output import complain
from eitopt.errors import EitError
from eitopt.io.meshes.surfaces import SUFFIXES as SURFACES
from eitopt.io.source import Source, blamed_on

VERSION = 1
FILES = "mesh", "anatomy", "positions"
"""The keys that name a file."""

OUTLINES = {"shape", "mesh", "radius"}
"""The keys that give a body its outline. Without any, an anatomy gives it."""

_FIT = "fit"
_SHAPES = "disk", "ellipse", "outline", "chest", "box", "cylinder", "hemisphere"


class Built(NamedTuple):
    """What a description of a body gives."""

    mesh: "eitopt.Mesh"
    contact_impedance: Any
    anatomy: "eitopt.Anatomy | None"
    protocol: "eitopt.Protocol | None"


def described(body: BodyFlags) -> dict[str, Any]:
    """Give the tank file's keys, overridden by the flags. There may be none."""
    keys = _read(body.tank) if body.tank else {}
    flags = {
        name: value for name, value in vars(body).items() if value is not None and name != "tank"
    }
    if "first_angle_deg" in flags:
        keys.pop("first_angle", None)
    if "electrodes" in flags or "positions" in flags:
        keys = {key: value for key, value in keys.items() if key not in ("electrodes", "positions")}
    if "label" in flags:
        flags["labels"] = _labels(flags.pop("label"))
    return keys | flags


def lacks_count(keys: dict[str, Any]) -> bool:
    """Tell whether a body is described, but the data must say how many electrodes it has."""
    return bool(keys) and not keys.keys() & {"mesh", "electrodes", "electrode_centers", "positions"}


def build(keys: dict[str, Any], electrodes: int | None = None) -> Built:
    """Build the body. `electrodes` is the number of them that the data have."""
    keys = dict(keys)
    contact, anatomy = _number(keys.pop("contact_impedance", None)), _anatomy(keys)
    if isinstance(contact, str) and contact != _FIT:
        raise EitError(f"the contact impedance is a number in Ω·m² or {_FIT!r}, not {contact!r}")
    is_meshed = anatomy is not None and not keys.keys() & OUTLINES
    if "positions" in keys:
        if "electrodes" in keys:
            raise EitError("give the electrodes or a file of their positions, and not both")
        keys["electrodes"] = eitopt.read_positions(keys.pop("positions"))
    shape = keys.pop("shape", "disk")
    if not keys.keys() - {"electrodes"} and shape != "chest" and not is_meshed:
        raise EitError(
            "describe the body: give --tank, --mesh, --anatomy, or --radius and --electrode-width"
        )
    if shape not in _SHAPES:
        raise EitError(f"there is no shape {shape!r}; known: {', '.join(_SHAPES)}")
    if "first_angle_deg" in keys:
        degrees = keys.pop("first_angle_deg")
        if "first_angle" in keys or not isinstance(degrees, int | float):
            raise EitError("give first_angle_deg as a number, and not together with first_angle")
        keys["first_angle"] = math.radians(degrees % 360)
    if not isinstance(keys.get("clockwise", False), bool):
        raise EitError(f"clockwise must be true or false, not {keys['clockwise']!r}")
    name = f"the shape {shape}"
    if is_meshed:
        name, shape, keys["body"] = "an anatomy's mesh", "mesh_of", anatomy
    elif "mesh" in keys and keys["mesh"].suffix.lower() in SURFACES:
        name, shape, keys["body"] = "a surface", "mesh_of", keys.pop("mesh")
    elif "mesh" in keys:
        name, shape, keys["path"] = "a mesh file", "read_eidors", keys.pop("mesh")
    if "unit" in keys:
        keys["unit"] = _number(keys["unit"])
    make = getattr(eitopt, shape)
    takes = inspect.signature(make).parameters
    if electrodes and "electrodes" in takes:
        keys.setdefault("electrodes", electrodes)
    for key in sorted(keys.keys() - takes.keys()):
        raise EitError(f"{name} takes no {key}; it takes {', '.join(takes)}")
    if missing := [
        key for key, each in takes.items() if each.default is each.empty and key not in keys
    ]:
        raise EitError(f"{name} needs {' and '.join(missing)}")
    if shape == "mesh_of" and keys["electrodes"] is electrodes:
        raise EitError(f"{name} needs the electrodes' positions: give --positions")
    try:
        mesh, own, protocol = make(**keys) if shape == "read_eidors" else (make(**keys), None, None)
    except OverflowError:
        raise EitError("a number in the body's description is too large") from None
    if contact is None and own is not None:
        complain("note", f"the model has contact impedances; --contact-impedance {_FIT} drops them")
    return Built(
        mesh, own if contact is None else None if contact == _FIT else contact, anatomy, protocol
    )


def note_unused(contact: Any) -> None:
    """Say that the tank file's contact impedance is ignored, if it has one."""
    if contact is not None:
        complain("note", "the tank's contact_impedance is not used: this command fits its own")


def _anatomy(keys: dict[str, Any]) -> "eitopt.Anatomy | None":
    """Take the anatomy's keys out of the others, and read it."""
    if "anatomy" not in keys:
        return None
    if "labels" not in keys:
        raise EitError("name the anatomy's tissues, as in --label fat=5,6,7 --label lesion=-3")
    names = [name for name in ("unit", "spacing", "origin") if f"anatomy_{name}" in keys]
    options = {name: keys.pop(f"anatomy_{name}") for name in names}
    options["unit"] = _number(options.get("unit", "mm"))
    return eitopt.read_anatomy(keys.pop("anatomy"), keys.pop("labels"), **options)


def _labels(flags: list[str]) -> dict[str, list[int]]:
    labels = dict[str, list[int]]()
    for flag in flags:
        name, _, numbers = flag.partition("=")
        try:
            labels.setdefault(name.strip(), []).extend(map(int, numbers.split(",")))
        except ValueError:
            raise EitError(
                f"a label is a name and its numbers, as fat=5,6,7, not {flag!r}"
            ) from None
    return labels


def _number(given: Any) -> Any:
    """Give a number that a flag gave as text. Anything else stays as it is."""
    with suppress(ValueError, TypeError):
        return float(given)
    return given


def _read(path: Path) -> dict[str, Any]:
    with blamed_on(path):
        try:
            keys = tomllib.loads(Source(path).text)
        except (ValueError, RecursionError) as error:
            raise EitError(f"this is not TOML: {error}") from None
        if not keys:
            raise EitError("this tank file describes nothing")
        if (version := keys.pop("version", VERSION)) != VERSION:
            raise EitError(f"it has format version {version}, and this eitopt reads {VERSION}")
    return keys | {key: path.parent / str(keys[key]) for key in FILES if key in keys}
