"""A name for a run that changes with all that the run depends on: its data, options and code.

An installed library counts by its version. A user's own function counts by its code, and by every
value that this code can reach: its closure, the globals and the modules' attributes that it names,
and the files whose paths are among those.
"""

import hashlib
import inspect
import os
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from eitopt.forward.model import Model

_OURS = "eitopt", "eitopt_plugins"
_LIBRARIES = sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()
_DYNAMIC = {"eval", "exec", "globals", "input", "import_module", "__import__"}
_GENERATED = {
    "__dict__",
    "__weakref__",
    "__dataclass_fields__",
    "__dataclass_params__",
    "_abc_impl",
}


def fingerprint(*values: Any) -> str | None:
    """Give twenty hexadecimal digits, or None if it cannot be known what the `values` depend on."""
    digest, seen, waiting = hashlib.sha256(), dict[int, Any](), [values]
    try:
        while waiting:
            value = waiting.pop()
            for part in _parts(value, seen, waiting):
                digest.update(len(part).to_bytes(8) + part)
    except (TypeError, ValueError, OSError):  # such as an open file, or a lock
        return None
    return digest.hexdigest()[:20]


def _parts(value: Any, seen: dict[int, Any], waiting: list[Any]) -> Iterator[bytes]:
    """Give the bytes of the value itself, and put its members among the `waiting`."""
    yield type(value).__qualname__.encode()
    if isinstance(value, np.ndarray) and value.dtype != object:
        yield from (f"{value.dtype}{value.shape}".encode(), value.tobytes())
    elif value is None or isinstance(value, bytes | int | float | complex | np.generic):
        yield repr(value).encode()
    elif isinstance(value, str | os.PathLike):
        yield repr(value).encode()
        if os.path.isfile(value):  # noqa: PTH113, since Path refuses a long text
            yield hashlib.sha256(Path(value).read_bytes()).digest()
    elif id(value) in seen:
        yield str(seen[id(value)][0]).encode()
    else:
        if not isinstance(value, tuple | frozenset):  # which Python may or may not share
            seen[id(value)] = len(seen), value
        waiting += (members := _members(value))
        yield str(len(members)).encode()


def _members(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return list(value.items())
    if type(value) in (list, tuple, np.ndarray):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, Model):  # and not what it has cached or counted
        return [value.mesh, value.contact_impedance]
    if sparse.issparse(value):
        return [value.shape, *sparse.find(value)]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    if isinstance(value, ModuleType):
        return [value.__name__, _version(value.__name__)]
    if isinstance(value, FunctionType):
        return _of_function(value)
    if isinstance(value, type):
        return _of_class(value)
    if isinstance(value, property | cached_property | staticmethod | classmethod):
        return [getattr(value, name, None) for name in ("fget", "func", "__func__")]
    if type(value).__module__.partition(".")[0] in _OURS and hasattr(value, "__dict__"):
        return [type(value), _state(value)]
    reduced = value.__reduce_ex__(4)  # as for a copy: a name, or how to make it again
    if isinstance(reduced, str):
        return [reduced, getattr(value, "__wrapped__", None)]
    return [list(each) if isinstance(each, Iterator) else each for each in reduced]


def _state(value: Any) -> dict[str, Any]:
    """Give the attributes of one of our own objects, but not those that it has cached."""
    names = [each.name for each in fields(value)] if is_dataclass(value) else vars(value)
    kind = type(value)
    return {
        name: getattr(value, name)
        for name in names
        if not isinstance(getattr(kind, name, None), cached_property)
    }


def _of_function(function: FunctionType) -> list[Any]:
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    if version := _version(function.__module__ or ""):
        wrapped = getattr(function, "__wrapped__", None)  # by a decorator, whose state is its own
        return [function.__module__, function.__qualname__, version, wrapped or cells]
    names = sorted(_names(function.__code__))
    if _DYNAMIC.intersection(names):
        raise ValueError("its code can reach anything")
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    reached = [function.__globals__[name] for name in names if name in function.__globals__]
    reached += [*cells, *defaults, *(sys.modules[n] for n in names if _is_own_module(n))]
    for each in reached:  # which grows by the named attributes of the modules in it
        if isinstance(each, ModuleType) and sum(each is other for other in reached) <= len(names):
            own = (vars(each)[name] for name in names if name in vars(each))
            reached += [new for new in own if not any(new is old for old in reached)]
    return [function.__code__, vars(function), reached]


def _of_class(kind: type) -> list[Any]:
    if version := _version(kind.__module__):
        return [kind.__module__, kind.__qualname__, version]
    own = {
        name: each
        for name, each in vars(kind).items()
        if name not in _GENERATED and not inspect.ismemberdescriptor(each)
        if not name.startswith("__") or isinstance(each, FunctionType)
    }
    return [kind.__qualname__, own, kind.__bases__]


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _is_own_module(name: str) -> bool:
    return name in sys.modules and not _version(name)


@cache
def _version(module: str) -> str | None:
    """Give the version of the library that a module is in, or None for a user's own module."""
    name = module.partition(".")[0]
    package = sys.modules.get(name)
    file = getattr(package, "__file__", None)
    if name in _OURS:  # by the source, which a researcher may have edited
        sources = sorted(Path(str(file)).parent.rglob("*.py"))
        return hashlib.sha256(b"".join(each.read_bytes() for each in sources)).hexdigest()
    if name in sys.stdlib_module_names or (name != "__main__" and str(file).startswith(_LIBRARIES)):
        return f"{getattr(package, '__version__', '')} {file and Path(file).stat().st_mtime_ns}"
    return None
