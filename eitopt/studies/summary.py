"""Means over the cases of a benchmark, and paired differences, with confidence intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from eitopt.io.tables import as_text, write_markup, write_table


class Estimate(NamedTuple):
    """A mean over some cases.

    Attributes:
        mean: The mean.
        low: The lower end of its 95 % confidence interval, or NaN if there is only one case.
        high: The upper end.
        count: The number of cases.
    """

    mean: float
    low: float
    high: float
    count: int  # type: ignore[assignment]

    def __str__(self) -> str:
        size = max(abs(self.mean), self.high - self.low if self.count > 1 else 0) or 1
        places = int(np.clip(2 - np.floor(np.log10(size)), 0, 8))
        mean, low, high = (f"{each:z.{places}f}" for each in self[:3])
        return f"{mean} ({low} to {high})" if self.high > self.low else mean


def estimate(values: Sequence[Any]) -> Estimate | None:
    """Give the mean with Student's interval, or the rate of yes among no with Wilson's."""
    if not (count := len(values)):
        return None
    mean, ends = float(np.mean(values)), (np.nan, np.nan)
    if all(isinstance(each, bool | np.bool_) for each in values):
        z = special.ndtri(0.975)
        half = z * np.sqrt(count * mean * (1 - mean) + z**2 / 4)
        low, high = ((count * mean + z**2 / 2 + each) / (count + z**2) for each in (-half, half))
        ends = max(low, 0), min(high, 1)
    elif count > 1:
        half = special.stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(count)
        ends = mean - half, mean + half
    return Estimate(mean, float(ends[0]), float(ends[1]), count)


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """The table of `Benchmark.summary`, with a row for each method and group of cases.

    Attributes:
        rows: Each maps a column's title to a label, a count, or an `Estimate`. The rows of the
            means come first. Each row after those has one method's difference from another, over
            the cases that both finished.
    """

    rows: tuple[Mapping[str, Any], ...]

    def __repr__(self) -> str:
        return as_text(self._texts(), "plain")

    def _repr_html_(self) -> str:
        return self.html()

    def html(self) -> str:
        """Give the table as HTML."""
        return as_text(self._texts(), "html")

    def markdown(self) -> str:
        """Give the table as Markdown."""
        return as_text(self._texts(), "github")

    def latex(self) -> str:
        """Give the table as a LaTeX tabular."""
        return as_text(self._texts(), "latex")

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write it as .md or .tex; or as .csv, .tsv or .xlsx, with columns for the intervals."""
        if Path(path).suffix.lower() in (".md", ".tex"):
            return write_markup(self._texts(), path, overwrite)
        wide = {name for row in self.rows for name in row if isinstance(row[name], Estimate)}
        parts = [(n, i) for n in self.rows[0] for i in (range(3) if n in wide else [None])]
        titles = [f"{name} {('', 'low', 'high')[index or 0]}".strip() for name, index in parts]
        lines = [[r[n] if i is None or not r[n] else r[n][i] for n, i in parts] for r in self.rows]
        write_table([titles, *lines], path, overwrite)

    def _texts(self) -> list[list[str]]:
        def text(value: Any) -> str:
            return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)

        return [list(self.rows[0]), *([text(each) for each in row.values()] for row in self.rows)]
