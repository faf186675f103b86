"""Parts by name: from installed packages' entry points, and from `register`."""

import inspect
import runpy
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import pluggy

from eitopt.errors import EitError, warn

KINDS = ("problem", "parameterization", "optimizer", "prior", "regularizer", "method", "reader")
_SAME_KIND = {"prior": "regularizer", "regularizer": "prior"}  # each serves as the other

hookimpl = pluggy.HookimplMarker("eitopt")
"""Marks a function as a hook, such as `eitopt_problems`."""

_hookspec = pluggy.HookspecMarker("eitopt")


class _Hooks:
    """Each hook returns a mapping from names to classes, or to functions that take options."""

    @_hookspec
    def eitopt_problems(self) -> None: ...

    @_hookspec
    def eitopt_parameterizations(self) -> None: ...

    @_hookspec
    def eitopt_optimizers(self) -> None: ...

    @_hookspec
    def eitopt_priors(self) -> None: ...

    @_hookspec
    def eitopt_regularizers(self) -> None: ...

    @_hookspec
    def eitopt_methods(self) -> None: ...

    @_hookspec
    def eitopt_readers(self) -> None: ...


class _Offer(NamedTuple):
    """A plugin, with its parts by kind and name."""

    plugin: object
    parts: dict[tuple[str, str], Any]

    @property
    def name(self) -> str:
        return getattr(self.plugin, "__name__", type(self.plugin).__name__)


_registered: list[_Offer] = []


def register(plugin: object) -> None:
    """Add a plugin: a module, a class or an object that has hooks.

    It replaces an earlier plugin's part of the same name. That is warned of, unless the two
    plugins have the same name too, as when a notebook's cell is run again.
    """
    new = _offer(plugin)
    for old in _registered:
        for key in new.parts.keys() & old.parts.keys() if old.name == new.name else ():
            del old.parts[key]
    _registered[:] = [*(old for old in _registered if old.parts), new]
    _catalogue.cache_clear()


def register_file(path: Path) -> None:
    """Run a Python file, and add the hooks that it defines."""
    try:
        names = runpy.run_path(str(path), run_name=path.stem)
    except Exception as error:
        raise EitError(f"the plugin {path} failed to load: {error!r}") from None
    module = ModuleType(path.stem)
    vars(module).update(names)
    holders = [each for each in (module, *names.values()) if _has_hooks(each)]
    for holder in holders or [module]:
        register(holder)


def plugins() -> dict[str, dict[str, Callable[..., Any]]]:
    """List the registered parts: for each kind, a dict from names to what builds them."""
    return {kind: dict(parts) for kind, parts in _catalogue().items()}


def registered_at_run_time() -> tuple[object, ...]:
    """List what `register` was given, for another process to register in turn."""
    return tuple(each.plugin for each in _registered)


def build(kind: str, name: str, /, *arguments: Any, **options: Any) -> Any:
    """Build the part of this kind and name, and check its options."""
    known = _catalogue()[kind]
    if not isinstance(name, str) or name not in known:
        broken = "".join(f" ({failure})" for failure in _installed()[1])
        raise EitError(f"there is no {kind} {name!r}; known: {', '.join(sorted(known))}{broken}")
    signature = inspect.signature(known[name])
    try:
        signature.bind(*arguments, **options)
    except TypeError as error:
        takes = ", ".join(signature.parameters) or "none"
        raise EitError(f"the {kind} {name!r} {error}; its options: {takes}") from None
    return known[name](*arguments, **options)


def resolve(expected: Any, part: Any) -> Any:
    """Give a configured part of the class `expected`, from its name or from the part itself."""
    kind = expected.__name__.lower()
    built = build(kind, part) if isinstance(part, str) else part
    if not isinstance(built, expected) or isinstance(built, type):
        raise EitError(f"the {kind} must be a name or a configured {expected.__name__}: {part!r}")
    return built


def why_unavailable(factory: Any) -> str | None:
    """Say what a registered part lacks on this machine, if its `unavailable()` tells."""
    return factory.unavailable() if hasattr(factory, "unavailable") else None


def name_of(kind: str, part: Any) -> str:
    """Give the name under which a part's class is registered, or else the class's own."""
    names = [name for name, factory in _catalogue()[kind].items() if factory is type(part)]
    return names[0] if names else type(part).__name__


def settings_of(kind: str, part: Any) -> dict[str, Any]:
    """Give a part's name and options, as JSON can hold them."""

    def plain(value: Any) -> Any:
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if hasattr(value, "tolist"):
            return value.tolist() if value.size <= 16 else f"array of shape {value.shape}"
        if isinstance(value, Mapping):
            return {str(key): plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value] if len(value) <= 16 else f"{len(value)} items"
        if is_dataclass(value):
            return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
        return type(value).__name__

    return (plain(part) if is_dataclass(part) else {}) | {"name": name_of(kind, part)}


def _has_hooks(holder: Any) -> bool:
    members = vars(holder).values() if isinstance(holder, type | ModuleType) else ()
    return any(inspect.isfunction(each) and hasattr(each, "eitopt_impl") for each in members)


def _offer(plugin: object) -> _Offer:
    # A manager for each plugin: one that is broken then leaves no trace in the others.
    manager = pluggy.PluginManager("eitopt")
    manager.add_hookspecs(_Hooks)
    hooks = ", ".join(f"eitopt_{kind}s" for kind in KINDS)
    try:
        manager.register(plugin() if isinstance(plugin, type) else plugin)
        manager.check_pending()
    except pluggy.PluginValidationError as error:
        raise EitError(f"{error}; the hooks are {hooks}") from None
    answers = [
        (kind, each) for kind in KINDS for each in getattr(manager.hook, f"eitopt_{kind}s")()
    ]
    if not answers:
        raise EitError(f"{plugin!r} offers nothing: mark one of {hooks} with @hookimpl")
    return _Offer(plugin, {(kind, n): part for kind, each in answers for n, part in each.items()})


@cache
def _installed() -> tuple[list[_Offer], list[str]]:
    offers, failures = [], []
    for point in sorted(entry_points(group="eitopt"), key=lambda p: (p.name != "builtin", p.name)):
        try:
            offers.append(_offer(point.load()))
        except (Exception, SystemExit) as error:
            failures.append(f"the plugin {point.name!r} failed to load: {error!r}")
    for failure in failures:
        warn(failure)
    return offers, failures


@cache
def _catalogue() -> dict[str, dict[str, Any]]:
    catalogue: dict[str, dict[str, Any]] = {kind: {} for kind in KINDS}
    for offer in *_installed()[0], *_registered:
        for (kind, name), part in offer.parts.items():
            if catalogue[kind].get(name, part) is not part:
                warn(f"two plugins offer the {kind} {name!r}; the later one is used")
            catalogue[kind][name] = catalogue[_SAME_KIND.get(kind, kind)][name] = part
    return catalogue
