"""Whole methods on many cases."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from os import PathLike
from typing import Any

import numpy as np

from eitopt.errors import EitError, collected, warn
from eitopt.optimize.monitor import Clock
from eitopt.optimize.parts import method
from eitopt.optimize.result import Result
from eitopt.studies import metrics as built_in
from eitopt.studies.case import Case
from eitopt.studies.comparison import Comparison, Row
from eitopt.studies.runs import Outcome, cause_of, finished, results_of
from eitopt.studies.summary import Summary, estimate

Metric = Callable[[Result, Case], Any]

_METRICS: dict[str, Metric] = {
    "N_sigma": built_in.n_sigma,
    "SSIM": built_in.ssim,
    "Dice": built_in.dice,
    "KTC": built_in.ktc_score,
    "position_error": built_in.position_error,
    "AUC": built_in.auc,
    "seconds": built_in.seconds,
    "factorizations": built_in.factorizations,
}
_NAMED = _METRICS | {"found": built_in.found, "false_alarm": built_in.false_alarm}


@dataclass(frozen=True, eq=False, repr=False)
class Benchmark(Comparison):
    """The table that `benchmark` gives, with a row for each method and case.

    Attributes:
        cases: In their order. Each has a row for every method, in the methods' order.
    """

    cases: tuple[Case, ...]

    def summary(
        self,
        metrics: Sequence[str] | None = None,
        *,
        by: str | Sequence[str] = (),
        against: str | None = None,
    ) -> Summary:
        """Give each method's means over the cases, and its paired differences from one method.

        Each has its 95 % confidence interval. A run that failed is counted, and is in no mean.

        Args:
            metrics: The columns to show. By default all that apply.
            by: Columns of the cases' `about`. Each of their values gets its own rows.
            against: The method from which the others' differences are taken. By default the first.
        """
        methods, groups = list(dict.fromkeys(self.column("method"))), np.ravel(by).tolist()
        if (against := methods[0] if against is None else against) not in methods:
            raise EitError(f"there is no method {against!r}; known: {', '.join(methods)}")
        applying = [n for n in self.rows[0].figures if any(v is not None for v in self.column(n))]
        names = applying if metrics is None else np.ravel(metrics).tolist()
        values = {n: np.array(self.column(n), object).reshape(-1, len(methods)) for n in names}
        failed = np.reshape([row.result is None for row in self.rows], (-1, len(methods)))
        keys = [*zip(*(self.column(n)[:: len(methods)] for n in groups), strict=True)]
        keys, first, rows = keys or [()] * len(self.cases), methods.index(against), []
        for other, key, own in product((None, first), dict.fromkeys(keys), range(len(methods))):
            if own == other:
                continue
            cases = [index for index, each in enumerate(keys) if each == key]
            pair = [own] if other is None else [own, other]
            row: dict[str, Any] = {"method": " - ".join(methods[each] for each in pair)}
            row |= dict(zip(groups, key, strict=True)) | {"cases": len(cases)}
            if failed.any():
                row["failed"] = int(failed[cases][:, pair].any(axis=1).sum())
            for name, table in values.items():
                known = [each for each in table[cases][:, pair].tolist() if None not in each]
                row[name] = estimate([a - 1.0 * b[0] if b else a for a, *b in known])
            rows.append(row)
        return Summary(tuple(rows))

    def plot(self, cases: Sequence[Any] | None = None, **options: Any) -> Any:  # type: ignore[override]
        """Draw every method's image beside the truth, with a row for each case.

        Args:
            cases: Their names or their numbers from 0. By default the first six.
            **options: As in `eitopt.plot`.
        """
        from eitopt.plots.benchmark import plot_cases

        count, names = len(self.rows) // len(self.cases), list(dict.fromkeys(self.column("case")))
        chosen = range(min(len(names), 6)) if cases is None else cases
        for each in (each for each in chosen if each not in (*names, *range(len(names)))):
            raise EitError(f"there is no case {each!r}; known: {', '.join(names)}")
        indices = [names.index(each) if each in names else each for each in chosen]
        return plot_cases(
            self.column("method")[:count],
            [
                (names[n], self.cases[n], [row.result for row in self.rows[n * count :][:count]])
                for n in indices
            ],
            **options,
        )

    def _page(self) -> str:
        from eitopt.pages.table import table_page

        count = len(self.rows) // len(self.cases)
        cases = [each for each in self.cases for _ in range(count)]
        title, summary = f"A benchmark of {len(self)} runs", self.summary().html()
        return table_page(title, self._texts()[0], self.rows, cases, summary)

    def _varying(self) -> list[str]:
        return list(dict.fromkeys(["method", "case", *self._varying_labels()]))


def benchmark(
    methods: Any,
    cases: Case | Iterable[Case],
    *,
    metrics: Any = None,
    executor: Any = None,
    folder: str | PathLike[str] | None = None,
    progress: bool = True,
) -> Benchmark:
    """Run every method on every case, and score each image.

    A run that fails is a row with its error.
    The table prints and saves as that of `compare` does. Its `summary()` has the means and the
    paired differences, and its `plot()` the images. Ctrl-C returns the runs that have finished.

    Args:
        methods: A dict from labels to methods, or a list of them. A method is a registered name, or
            any function `(mesh, measurements, reference=None)`. It gives a `Result`, or the (c,)
            conductivity on the mesh's cells in S/m.
        cases: A list of `Case`, such as `cases` gives.
        metrics: A dict from titles to functions `(result, case)`, or a list of such functions and
            of the built-in titles. By default those are N_sigma, SSIM, Dice, KTC, position_error,
            AUC, seconds and factorizations; `found` and `false_alarm` are built in too.
        executor: As in `compare`.
        folder: As in `compare`. The metrics may change without repeating any run.
        progress: Whether to show a progress bar on a terminal.
    """
    listed = (cases,) if isinstance(cases, Case) else tuple(cases)
    if not listed or not all(isinstance(each, Case) for each in listed):
        raise EitError('cases must be a list of Case, such as eitopt.cases("paper") gives')
    runs, scores = (
        _labelled(methods, "method", method),
        _labelled(metrics or _METRICS, "metric", _metric),
    )
    names = [each.name or str(number) for number, each in enumerate(listed, start=1)]
    names = [n if names.count(n) == 1 else f"{n} #{i}" for i, n in enumerate(names, start=1)]
    columns = list(dict.fromkeys(name for each in listed for name in each.about))
    if taken := {"method", "case", "status", "error"} & {*columns, *scores} | {*columns} & {
        *scores
    }:
        raise EitError(f"two columns of the table would be named {taken.pop()!r}")
    grid = list(product(zip(names, listed, strict=True), runs.items()))
    jobs = [
        partial(run_method, run, case.mesh, case.measurements, case.reference, case.anatomy)
        for (_, case), (_, run) in grid
    ]
    rows = []
    for ((name, case), (label, _)), outcome in zip(
        grid, results_of(jobs, executor, folder, progress), strict=True
    ):
        labels = {"method": label, "case": name} | {each: case.about.get(each) for each in columns}
        rows.append(_row(labels, outcome, case, scores))
    if faults := [row for row in rows if row.error]:
        first = faults[0].labels
        warn(
            f"{len(faults)} of {len(rows)} runs failed; {first['method']} on {first['case']} "
            f"gave {faults[0].error}"
        )
    return Benchmark(tuple(rows), listed)


def _labelled(given: Any, kind: str, by_name: Callable[[str], Any]) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        items = [given] if isinstance(given, str) or callable(given) else list(given)
        given = {e if isinstance(e, str) else getattr(e, "__name__", repr(e)): e for e in items}
        if len(given) < len(items):
            raise EitError(f"two {kind}s have the same name: give a dict from labels to them")
    built = {str(n): by_name(each) if isinstance(each, str) else each for n, each in given.items()}
    if not built or not all(map(callable, built.values())):
        raise EitError(f"each {kind} must be a name or a function, and there must be one")
    return built


def _metric(name: str) -> Metric:
    if name not in _NAMED:
        raise EitError(f"there is no metric {name!r}; known: {', '.join(_NAMED)}")
    return _NAMED[name]


def run_method(
    run: Any, mesh: Any, data: Any, reference: Any = None, anatomy: Any = None
) -> Result:
    """Run a method, and give its image as a result with its whole time and all its warnings."""
    takes, clock = inspect.signature(run).parameters, Clock()
    is_open = any(each.kind is each.VAR_KEYWORD for each in takes.values())
    given = {"reference": reference, "anatomy": anatomy}
    options = {n: each for n, each in given.items() if each is not None and (is_open or n in takes)}
    places = [each for each in takes.values() if each.kind is each.POSITIONAL_OR_KEYWORD]
    if len(places) > 2 and places[2].name not in options and places[2].default is places[2].empty:
        options[places[2].name] = reference
    with collected() as messages:
        image = run(mesh, data, **options)
    result = finished(image if isinstance(image, Result) else Result.from_image(mesh, data, image))
    last = clock.line(*result.history[-1][:2])
    warnings = tuple(dict.fromkeys([*result.warnings, *messages]))
    return replace(result, history=(*result.history[:-1], last), warnings=warnings)


def _row(labels: dict[str, Any], outcome: Outcome, case: Case, metrics: dict[str, Metric]) -> Row:
    figures, error = dict.fromkeys(metrics), cause_of(outcome)
    if not isinstance(outcome, Result):
        return Row(labels, None, error, figures)
    for name, metric in metrics.items():
        try:
            figures[name] = metric(outcome, case)
        except Exception as fault:  # which must not cost the runs
            error = f"the metric {name} failed: {cause_of(fault)}"
    return Row(labels, outcome, error, figures)
