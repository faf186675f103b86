"""Every combination of problems, parts and options."""

from collections.abc import Mapping
from functools import partial
from itertools import product
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt import registry
from eitopt.arrays import finite
from eitopt.errors import EitError
from eitopt.forward.conductivity import Conductivity
from eitopt.optimize.accuracy import image_error
from eitopt.optimize.result import Result
from eitopt.optimize.solve import solve
from eitopt.studies.comparison import Comparison, Row
from eitopt.studies.runs import Outcome, cause_of, finished, results_of

_PARTS = "parameterization", "optimizer", "regularizer"
_FIGURES = "cost", "N_sigma", "N_U", "iterations", "factorizations", "seconds"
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
    found = results_of([partial(_solved, run) for run in runs], executor, folder, progress)
    rows = (_row(*each, truth, true_voltages) for each in zip(grid, found, strict=True))
    return Comparison(tuple(rows))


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
    """Label a part with its name and the options that are not its defaults."""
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


def _solved(run: dict[str, Any]) -> Result:
    return finished(solve(**run))


def _row(labels: dict[str, str], outcome: Outcome, truth: Any, true_voltages: Any) -> Row:
    figures: dict[str, Any] = dict.fromkeys(_FIGURES)
    if not isinstance(outcome, Result):
        return Row(labels, None, cause_of(outcome), figures)
    figures |= {"cost": outcome.cost, "iterations": outcome.iterations}
    figures |= {name: getattr(outcome.history[-1], name) for name in _FIGURES[-2:]}
    try:
        figures["N_sigma"], figures["N_U"] = _errors(outcome, truth, true_voltages)
    except EitError as error:
        return Row(labels, outcome, f"it does not match the truth: {error}", figures)
    return Row(labels, outcome, "", figures)


def _errors(result: Result, truth: Any, voltages: Any) -> tuple[float | None, float | None]:
    n_sigma, n_u = None if truth is None else image_error(result, truth), None
    if voltages is not None and np.ndim(voltages) == result.voltages.ndim:  # a fit has no one U
        voltages = finite(voltages, "true_voltages", result.voltages.shape)
        n_u = float(np.linalg.norm(result.voltages - voltages) / np.linalg.norm(voltages))
    return n_sigma, n_u
