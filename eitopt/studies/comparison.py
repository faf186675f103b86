"""The table that `compare` returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from eitopt.errors import EitError
from eitopt.io.tables import as_text, write_markup, write_table
from eitopt.optimize.result import Result


@dataclass(frozen=True, eq=False)
class Row:
    """One run of a comparison.

    Attributes:
        labels: Its problem, parts and options.
        result: None if it failed or did not finish.
        error: Why it failed.
        figures: What was measured of it, by the columns' titles. None is what does not apply.
    """

    labels: Mapping[str, Any]
    result: Result | None
    error: str = ""
    figures: Mapping[str, Any] = field(default_factory=dict)

    @property
    def conductivity_error(self) -> float | None:
        """The image's error N_σ, or None if the truth is not known."""
        return self.figures.get("N_sigma")

    @property
    def voltage_error(self) -> float | None:
        """The voltages' error N_U, or None if the true voltages are not known."""
        return self.figures.get("N_U")

    @property
    def cells(self) -> dict[str, Any]:
        """The row's values, by the columns' titles."""
        result = self.result
        return {
            **self.labels,
            **self.figures,
            "status": str(result.status) if result else "failed" if self.error else "not run",
            "error": self.error or None,
        }


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """A sequence of rows that prints as a table.

    Attributes:
        rows: One for each run, the last option varying fastest.
    """

    rows: tuple[Row, ...]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __getitem__(self, index: int) -> Row:
        return self.rows[index]

    def __repr__(self) -> str:
        return as_text(self._texts(), "plain")

    def _repr_html_(self) -> str:
        from eitopt.pages.document import framed

        return framed(self._page())

    def column(self, name: str) -> list[Any]:
        """Give the values of one column, such as "cost", "N_sigma" or "optimizer"."""
        if name not in self.rows[0].cells:
            raise EitError(f"there is no column {name!r}; known: {', '.join(self.rows[0].cells)}")
        return [row.cells[name] for row in self.rows]

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the table as .csv, .tsv or .xlsx; as .md or .tex; or as a page, .html."""
        if Path(path).suffix.lower() == ".html":
            from eitopt.pages.document import write_page

            return write_page(self._page(), path, overwrite)
        if Path(path).suffix.lower() in (".md", ".tex"):
            return write_markup(self._texts(), path, overwrite)
        lines = [list(row.cells.values()) for row in self.rows]
        write_table([list(self.rows[0].cells), *lines], path, overwrite)

    def plot(self, columns: int | None = None, *, truth: Any = None, **options: Any) -> Any:
        """Draw the images and any `truth` with one colour bar; `options` as in `eitopt.plot`."""
        from eitopt.plots.comparison import plot_images

        return plot_images(self._named(), columns, truth, **options)

    def plot_convergence(self, ax: Any = None, *, against: str = "seconds") -> Any:
        """Draw each run's cost against "seconds", "iterations" or "factorizations"."""
        from eitopt.plots.comparison import plot_convergence

        return plot_convergence(self._named(), ax, against)

    def _page(self) -> str:
        from eitopt.pages.table import table_page

        return table_page(f"A comparison of {len(self)} runs", self._texts()[0], self.rows)

    def _varying(self) -> list[str]:
        return self._varying_labels() or ["problem", "parameterization", "optimizer"]

    def _varying_labels(self) -> list[str]:
        return [name for name in self.rows[0].labels if len(set(map(str, self.column(name)))) > 1]

    def _named(self) -> list[tuple[str, Result | None]]:
        names = self._varying()
        return [
            (", ".join(str(row.labels[name]) for name in names), row.result) for row in self.rows
        ]

    def _texts(self) -> list[list[str]]:
        """Give the header and the rows, without the columns that are empty or never change."""
        figures = [name for name in self.rows[0].cells if name not in self.rows[0].labels]
        names = self._varying() + [n for n in figures if any(v is not None for v in self.column(n))]

        def text(value: Any) -> str:
            return (
                "" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)
            )

        return [names, *([text(row.cells[name]) for name in names] for row in self.rows)]
