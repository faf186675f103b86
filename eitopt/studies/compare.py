"""Every combination of problems, parts and options."""

from collections.abc import Mapping
from functools import partial
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt import registry
from eitopt.arrays import finite
from eitopt.errors import EitError, warn
from eitopt.forward.conductivity import Conductivity
from eitopt.io.source import blamed_on
from eitopt.optimize.accuracy import image_error
from eitopt.optimize.result import Result, Status, load_result
from eitopt.optimize.solve import solve
from eitopt.progress import progress_bar
from eitopt.studies.comparison import Comparison, Row
from eitopt.studies.fingerprint import fingerprint
from eitopt.studies.workers import outcomes

_PARTS = "parameterization", "optimizer", "regularizer"
_OPTIONS = "initial", "bounds", "stop_at_noise", "constraints"


def compare(
    problems: Any,
    parameterizations: Any = "p0",
    optimizers: Any = "lbfgsb",
    *,
    regularizers: Any = None,
    options: Mapping[str, Any] | None = None,
    truth: Conductivity | None = None,
    true_voltages: ArrayLike | None = None,
    executor: Any = None,
    folder: str | PathLike[str] | None = None,
    progress: bool = True,
) -> Comparison:
    """Run `solve` on every combination. A run that fails is a row with its error.

    Each of the first four is one item, a list of them, or a dict from labels to them. Ctrl-C
    returns the runs that have finished.

    Args:
        problems: What to minimize.
        parameterizations: Names or configured objects.
        optimizers: Likewise.
        regularizers: Likewise, or None. A list within the list adds its members.
        options: Further arguments of `solve`, each with one value, or a list or dict of them.
            Constraints that hold together are a tuple.
        truth: The true conductivity, for N_σ.
        true_voltages: (m,) in V, for N_U.
        executor: A `concurrent.futures` executor, a Dask client, or a number of local processes.
            By default one process a core; with 1, this process.
        folder: Where each finished run is saved. A run is not repeated if one with the same data,
            options and code is there.
        progress: Whether to show a progress bar on a terminal.
    """
    for name in set(options or ()) - set(_OPTIONS):
        raise EitError(f"solve has no option {name!r} to vary; it has {', '.join(_OPTIONS)}")
    given = dict(
        zip(
            ("problem", *_PARTS),
            (problems, parameterizations, optimizers, regularizers),
            strict=True,
        )
    )
    axes = {name: _labelled(name, items) for name, items in (given | dict(options or {})).items()}
    grid = [dict(zip(axes, choice, strict=True)) for choice in product(*axes.values())]
    runs = [{name: axes[name][label] for name, label in labels.items()} for labels in grid]
    files = [_file(folder, run) for run in runs]

    found: dict[int, Any] = {
        index: result for index, file in enumerate(files) if (result := _kept(file))
    }
    jobs = {index: partial(_finished, run) for index, run in enumerate(runs) if index not in found}
    try:
        with progress_bar("runs", len(jobs), shown=progress) as advance:
            for index, outcome in outcomes(jobs, executor):
                found[index] = outcome
                if (file := files[index]) and isinstance(outcome, Result):
                    _keep(outcome, file)
                advance()
    except KeyboardInterrupt:
        warn(f"interrupted: {len(runs) - len(found)} of {len(runs)} runs have not finished")
    return Comparison(
        tuple(_row(labels, found.get(i), truth, true_voltages) for i, labels in enumerate(grid))
    )


def _labelled(name: str, items: Any) -> dict[str, Any]:
    if isinstance(items, Mapping):
        labelled = {str(label): item for label, item in items.items()}
    else:
        several = isinstance(items, list) or (isinstance(items, tuple) and name not in _OPTIONS)
        listed = list(items) if several else [items]
        labels = [_label(name, item) for item in listed]
        labelled = {
            label if labels.count(label) == 1 else f"{label} #{number}": item
            for number, (label, item) in enumerate(zip(labels, listed, strict=True), start=1)
        }
    if not labelled:
        raise EitError(f"there is no {name} to run")
    return labelled


def _label(kind: str, item: Any) -> str:
    """A part's name with the options that are not its defaults."""
    if kind == "constraints":
        return f"{np.size(item)} constraints"
    if item is None or isinstance(item, str | int | float | tuple):
        return "none" if item is None else str(item)
    if kind not in _PARTS:
        return type(item).__name__
    if isinstance(item, list):
        return " + ".join(_label(kind, each) for each in item)
    settings = registry.settings_of(kind, item)
    defaults = {
        field.name: field.default for field in getattr(item, "__dataclass_fields__", {}).values()
    }
    name = settings.pop("name")
    changed = [
        f"{key}={value}" for key, value in settings.items() if value not in (defaults[key], {})
    ]
    return f"{name}({', '.join(changed)})" if changed else name


def _finished(run: dict[str, Any]) -> Result:
    result = solve(**run)
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return result


def _file(folder: str | PathLike[str] | None, run: dict[str, Any]) -> Path | None:
    if folder is None:
        return None
    with blamed_on(folder) as location:
        location.mkdir(parents=True, exist_ok=True)
    known = registry.plugins()
    code = [known[kind].get(run[kind]) for kind in _PARTS if isinstance(run[kind], str)]
    if (name := fingerprint(run, code)) is None:
        warn("a run depends on something that cannot be compared, so it is neither kept nor reused")
    return location / f"{name}.h5" if name else None


def _kept(file: Path | None) -> Result | None:
    try:
        return load_result(file) if file and file.exists() else None
    except EitError as error:
        warn(f"{error}; that run is repeated")
        return None


def _keep(result: Result, file: Path) -> None:
    try:
        result.save(file, overwrite=True)
    except EitError as error:
        warn(f"{error}; the run is in the table, but not kept")


def _row(labels: dict[str, str], outcome: Any, truth: Any, true_voltages: Any) -> Row:
    if not isinstance(outcome, Result):
        error = "" if outcome is None else " ".join(f"{type(outcome).__name__}: {outcome}".split())
        return Row(labels, None, error)
    try:
        return Row(labels, outcome, "", *_errors(outcome, truth, true_voltages))
    except EitError as error:
        return Row(labels, outcome, f"it does not match the truth: {error}")


def _errors(result: Result, truth: Any, voltages: Any) -> tuple[float | None, float | None]:
    n_sigma, n_u = None if truth is None else image_error(result, truth), None
    if voltages is not None and np.ndim(voltages) == result.voltages.ndim:  # a fit has no one U
        voltages = finite(voltages, "true_voltages", result.voltages.shape)
        n_u = float(np.linalg.norm(result.voltages - voltages) / np.linalg.norm(voltages))
    return n_sigma, n_u
