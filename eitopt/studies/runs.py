"""Many runs side by side, each kept in a folder so that it is never made twice."""

from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from eitopt import registry
from eitopt.errors import EitError, warn
from eitopt.io.source import blamed_on
from eitopt.optimize.result import Result, Status, load_result
from eitopt.progress import progress_bar
from eitopt.studies.fingerprint import fingerprint
from eitopt.studies.workers import outcomes

Outcome = Result | Exception | None
"""A run's result, what made it fail, or None if Ctrl-C came before it finished."""


def results_of(
    jobs: Sequence[Callable[[], Result]],
    executor: Any,
    folder: str | PathLike[str] | None,
    progress: bool,
) -> list[Outcome]:
    """Run the `jobs` that the `folder` does not hold already, and keep their results there."""
    files = [_file(folder, job) for job in jobs]
    found: list[Outcome] = [_kept(file) for file in files]
    waiting = {index: job for index, job in enumerate(jobs) if found[index] is None}
    try:
        with progress_bar("runs", len(waiting), shown=progress) as advance:
            for index, outcome in outcomes(waiting, executor):
                found[index] = outcome
                if (file := files[index]) and isinstance(outcome, Result):
                    _keep(outcome, file)
                advance()
    except KeyboardInterrupt:
        warn(f"interrupted: {found.count(None)} of {len(jobs)} runs have not finished")
    return found


def finished(result: Result) -> Result:
    """Give a result back, unless Ctrl-C cut its run short. That ends the other runs too."""
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return result


def cause_of(outcome: Outcome) -> str:
    """Say in one line why a run failed, or nothing if it did not."""
    if not isinstance(outcome, Exception):
        return ""
    return " ".join(f"{type(outcome).__name__}: {outcome}".split())


def _file(folder: str | PathLike[str] | None, job: Callable[[], Result]) -> Path | None:
    if folder is None:
        return None
    with blamed_on(folder) as location:
        location.mkdir(parents=True, exist_ok=True)
    # A run may ask for any part by its name, so all that are registered count.
    if (name := fingerprint(job, registry.plugins())) is None:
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
