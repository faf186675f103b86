"""A mesh from a tank file and flags."""

import inspect
import math
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

import eitopt
from eitopt.cli.options import Body
from eitopt.cli.output import complain
from eitopt.errors import EitError
from eitopt.io.source import Source, blamed_on

VERSION = 1
_SHAPES = "disk", "ellipse", "outline", "chest", "box", "cylinder", "hemisphere"


def described(body: Body) -> dict[str, Any]:
    """The tank file's keys, with the flags over them; empty if there are neither."""
    keys = _read(body.tank) if body.tank else {}
    flags = {
        name: value for name, value in vars(body).items() if value is not None and name != "tank"
    }
    if "first_angle_deg" in flags:
        keys.pop("first_angle", None)
    return keys | flags


def build(keys: dict[str, Any], electrodes: int | None = None) -> tuple["eitopt.Mesh", Any]:
    """The mesh, and the contact impedance if one is given. `electrodes` is the data's number."""
    keys = dict(keys)
    contact, shape = keys.pop("contact_impedance", None), keys.pop("shape", "disk")
    if not keys.keys() - {"electrodes"} and shape != "chest":
        raise EitError("describe the body: give --tank, --mesh, or --radius and --electrode-width")
    if shape not in _SHAPES:
        raise EitError(f"there is no shape {shape!r}; known: {', '.join(_SHAPES)}")
    if "first_angle_deg" in keys:
        degrees = keys.pop("first_angle_deg")
        if "first_angle" in keys or not isinstance(degrees, int | float):
            raise EitError("give first_angle_deg as a number, and not together with first_angle")
        keys["first_angle"] = math.radians(degrees % 360)
    if not isinstance(keys.get("clockwise", False), bool):
        raise EitError(f"clockwise must be true or false, not {keys['clockwise']!r}")
    if "mesh" in keys:
        shape, keys["path"] = "read_mesh", keys.pop("mesh")
        with suppress(KeyError, ValueError, TypeError):
            keys["unit"] = float(keys["unit"])
    make = getattr(eitopt, shape)
    takes = inspect.signature(make).parameters
    if electrodes and "electrodes" in takes:
        keys.setdefault("electrodes", electrodes)
    name = "a mesh file" if shape == "read_mesh" else f"the shape {shape}"
    for key in sorted(keys.keys() - takes.keys()):
        raise EitError(f"{name} takes no {key}; it takes {', '.join(takes)}")
    if missing := [
        key for key, each in takes.items() if each.default is each.empty and key not in keys
    ]:
        raise EitError(f"{name} needs {' and '.join(missing)}")
    try:
        return make(**keys), contact
    except OverflowError:
        raise EitError("a number in the body's description is too large") from None


def note_unused(contact: Any) -> None:
    """For the commands that take no contact impedance, which a tank file may hold."""
    if contact is not None:
        complain("note", "the tank's contact_impedance is not used: this command fits its own")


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
    if "mesh" in keys:
        keys["mesh"] = path.parent / str(keys["mesh"])
    return keys
