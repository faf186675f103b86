"""A name for a run that changes with its data, options and code, and with eitopt's version."""

import hashlib
import inspect
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import eitopt
from eitopt.forward.model import Model

_WRITTEN = "__post_init__", "__call__"  # the other special methods may be generated


def fingerprint(*values: Any) -> str:
    """Twenty hexadecimal digits, the same in every process for equal data, options and code."""
    digest = hashlib.sha256()
    for part in _parts((eitopt.__version__, values), ()):
        digest.update(len(part).to_bytes(8) + part)
    return digest.hexdigest()[:20]


def _parts(value: Any, within: tuple[int, ...]) -> Iterator[bytes]:
    if id(value) in within or inspect.ismodule(value):
        return
    yield type(value).__qualname__.encode()
    if isinstance(value, np.ndarray) and value.dtype != object:
        yield from (f"{value.dtype}{value.shape}".encode(), value.tobytes())
    elif value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
        yield repr(value).encode()
    else:
        for member in _members(value):
            yield from _parts(member, (*within, id(value)))


def _members(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda item: str(item[0]))
    if isinstance(value, list | tuple | np.ndarray):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, Model):  # and not what it has cached or counted
        return [value.mesh, value.contact_impedance]
    if sparse.issparse(value):
        return list(sparse.find(value))
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if inspect.iscode(value):
        return [value.co_code, value.co_consts, value.co_names]
    if inspect.isfunction(value):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, cells]
    if inspect.isclass(value):
        if value.__module__.partition(".")[0] in ("eitopt", "eitopt_plugins", "builtins"):
            return [value.__qualname__]
        written = [
            each
            for name, each in vars(value).items()
            if inspect.isfunction(each) and (name[:2] != "__" or name in _WRITTEN)
        ]
        return [value.__qualname__, written, value.__bases__]
    if is_dataclass(value):
        return [type(value), {each.name: getattr(value, each.name) for each in fields(value)}]
    return [type(value), getattr(value, "__dict__", {})]
