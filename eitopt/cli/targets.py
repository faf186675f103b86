"""Where a command writes, checked before any work is done."""

import os
from collections.abc import Sequence
from pathlib import Path

from eitopt.errors import EitError
from eitopt.io.atomic import check_writable, suffix_of
from eitopt.io.source import blamed_on


def targets_of(
    file: Path, outputs: list[str] | None, suffixes: Sequence[str], defaults: Sequence[str]
) -> list[Path]:
    """Name the output files for one data file. A folder gets one for each of the `defaults`."""
    name, targets = file.resolve().stem, []
    for given in outputs or ["."]:
        path = Path(given.replace("{name}", name))
        # Path.is_dir fails on long names.
        if os.path.isdir(path) or given.endswith("/") or not Path(given).suffix:  # noqa: PTH112
            with blamed_on(path):
                path.mkdir(parents=True, exist_ok=True)
            targets += [path / (name + ending) for ending in defaults]
        elif suffix_of(path) in suffixes:
            targets.append(path)
        else:
            raise EitError(f"cannot write {given}: the formats are {', '.join(suffixes)}")
    return list(dict.fromkeys(targets))


def check_targets(targets: Sequence[Path], inputs: Sequence[Path | None], overwrite: bool) -> None:
    """Refuse to write over a data file, another result, or a file that exists."""
    taken, read = set[Path](), {each.resolve() for each in inputs if each}
    for target in targets:
        if target.resolve() in read:
            raise EitError(f"{target} is a data file, and would be overwritten")
        if target.resolve() in taken:
            raise EitError(
                f"two results would go to {target}: use {{name}}, on files of different names"
            )
        taken.add(check_writable(target, overwrite).resolve())
