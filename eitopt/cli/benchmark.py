"""A benchmark from the command line, with its tables and its figure."""

from pathlib import Path

import eitopt
from eitopt.cli.options import parts_from_flags
from eitopt.cli.targets import check_targets
from eitopt.errors import EitError
from eitopt.io.exports import PICTURES, write_figure

_SUMMARIES = ".md", ".tex"
_FORMATS = *_SUMMARIES, ".csv", ".tsv", ".xlsx", ".html", *PICTURES


def run_benchmark(
    cases: str,
    methods: list[str],
    metrics: list[str] | None,
    outputs: list[Path],
    folder: Path | None,
    jobs: int | None,
    overwrite: bool,
) -> int:
    """Print the summary and write the outputs. The exit status is 1 if a run failed."""
    for output in (each for each in outputs if each.suffix.lower() not in _FORMATS):
        raise EitError(f"cannot write {output}: the formats are {', '.join(_FORMATS)}")
    check_targets(outputs, [], overwrite)
    built = {text: parts_from_flags(method=text)["method"] for text in methods}
    listed = parts_from_flags(cases=cases)["cases"]
    table = eitopt.benchmark(built, listed, metrics=metrics, executor=jobs, folder=folder)
    print(summary := table.summary())
    for output in outputs:
        if (suffix := output.suffix.lower()) in PICTURES:
            write_figure(table.plot(), output, overwrite)
        else:
            (summary if suffix in _SUMMARIES else table).save(output, overwrite=overwrite)
        print(f"Wrote {output}")
    return 130 if "not run" in table.column("status") else int(any(table.column("error")))
