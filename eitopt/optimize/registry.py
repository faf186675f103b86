"""Parts by name: from installed packages' entry points, and from `register`."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.metadata import entry_points
from typing import Any

import pluggy

from eitopt.errors import EitError, warn
from eitopt.optimize.parts import Optimizer, Parameterization, Regularizer

KINDS = ("parameterization", "optimizer", "regularizer", "reader")

hookimpl = pluggy.HookimplMarker("eitopt")
"""Marks a function as one of the four hooks."""

_hookspec = pluggy.HookspecMarker("eitopt")
_registered: dict[str, object] = {}


class _Hooks:
    """Each hook returns a mapping from names to classes, or to functions that take options."""

    @_hookspec
    def eitopt_parameterizations(self) -> None: ...

    @_hookspec
    def eitopt_optimizers(self) -> None: ...

    @_hookspec
    def eitopt_regularizers(self) -> None: ...

    @_hookspec
    def eitopt_readers(self) -> None: ...


def parameterization(name: str, **options: Any) -> Parameterization:
    """Build a registered parameterization, such as `p0`, `pca`, `inclusions` or `tensor`."""
    return build("parameterization", name, options)


def optimizer(name: str, **options: Any) -> Optimizer:
    """Build a registered optimizer, such as `lbfgsb`, `gauss-newton`, `ipopt` or `slsqp`."""
    return build("optimizer", name, options)


def regularizer(name: str, **options: Any) -> Regularizer:
    """Build a registered regularizer, such as `tikhonov`, `smoothness` or `tv`."""
    return build("regularizer", name, options)


def register(plugin: object) -> None:
    """Add a module, class or object with hooks. It replaces an earlier one of the same name."""
    name = getattr(plugin, "__name__", type(plugin).__name__)
    _parts_of(plugin)
    _registered.pop(name, None)
    _registered[name] = plugin
    _catalogue.cache_clear()


def plugins() -> dict[str, dict[str, Callable[..., Any]]]:
    """For each kind of part, the registered names with what builds them."""
    return {kind: dict(parts) for kind, parts in _catalogue().items()}


def registered_at_run_time() -> tuple[object, ...]:
    """What `register` was given, for another process to register in turn."""
    return tuple(_registered.values())


def build(kind: str, name: str, options: Mapping[str, Any]) -> Any:
    """The part of this kind and name, with its options checked."""
    known = _catalogue()[kind]
    if not isinstance(name, str) or name not in known:
        broken = "".join(f" ({failure})" for failure in _installed()[1])
        raise EitError(f"there is no {kind} {name!r}; known: {', '.join(sorted(known))}{broken}")
    signature = inspect.signature(known[name])
    try:
        signature.bind(**options)
    except TypeError as error:
        takes = ", ".join(signature.parameters) or "none"
        raise EitError(f"the {kind} {name!r} {error}; its options: {takes}") from None
    return known[name](**options)


def resolve(kind: str, part: Any) -> Any:
    """A configured part, from its name or from itself."""
    built = build(kind, part, {}) if isinstance(part, str) else part
    expected = dict(zip(KINDS, (Parameterization, Optimizer, Regularizer), strict=False))[kind]
    mistaken = kind == "parameterization" and isinstance(built, Regularizer)
    if not isinstance(built, expected) or isinstance(built, type) or mistaken:
        raise EitError(f"the {kind} must be a name or a configured {expected.__name__}: {part!r}")
    return built


def name_of(kind: str, part: Any) -> str:
    """The name under which a part's class is registered, or else the class's own."""
    names = [name for name, factory in _catalogue()[kind].items() if factory is type(part)]
    return names[0] if names else type(part).__name__


def settings_of(kind: str, part: Any) -> dict[str, Any]:
    """A part's name and options, as JSON can hold them."""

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


def _parts_of(plugin: object) -> dict[str, dict[str, Any]]:
    # A manager for each plugin: one that is broken then leaves no trace in the others.
    manager = pluggy.PluginManager("eitopt")
    manager.add_hookspecs(_Hooks)
    hooks = ", ".join(f"eitopt_{kind}s" for kind in KINDS)
    try:
        manager.register(plugin() if isinstance(plugin, type) else plugin)
        manager.check_pending()
    except pluggy.PluginValidationError as error:
        raise EitError(f"{error}; the hooks are {hooks}") from None
    answers = {kind: getattr(manager.hook, f"eitopt_{kind}s")() for kind in KINDS}
    if not any(answers.values()):
        raise EitError(f"{plugin!r} offers nothing: mark one of {hooks} with @hookimpl")
    return {kind: {n: f for each in answers[kind] for n, f in each.items()} for kind in KINDS}


@cache
def _installed() -> tuple[list[dict[str, dict[str, Any]]], list[str]]:
    offers, failures = [], []
    for point in sorted(entry_points(group="eitopt"), key=lambda p: (p.name != "builtin", p.name)):
        try:
            offers.append(_parts_of(point.load()))
        except (Exception, SystemExit) as error:
            failures.append(f"the plugin {point.name!r} failed to load: {error!r}")
    for failure in failures:
        warn(failure)
    return offers, failures


@cache
def _catalogue() -> dict[str, dict[str, Any]]:
    catalogue: dict[str, dict[str, Any]] = {kind: {} for kind in KINDS}
    for offer in *_installed()[0], *map(_parts_of, _registered.values()):
        for kind, parts in offer.items():
            for name in sorted(parts.keys() & catalogue[kind].keys()):
                if parts[name] is not catalogue[kind][name]:
                    warn(f"two plugins offer the {kind} {name!r}; the later one is used")
            catalogue[kind] |= parts
    return catalogue
