"""The page of a file: a saved result or series, a tank file, or a mesh."""

from pathlib import Path

import eitopt
from eitopt.cli import tank
from eitopt.cli.options import BodyFlags
from eitopt.cli.targets import check_targets
from eitopt.errors import EitError


def write_view(file: Path, output: Path | None, overwrite: bool) -> Path:
    """Write the page, and give its path."""
    page, suffix = output or Path(f"{file.stem}.html"), file.suffix.lower()
    if page.suffix.lower() != ".html":
        raise EitError(f"a page's name ends in .html, and {page} does not; see `eitopt export`")
    check_targets([page], [file], overwrite)
    if suffix in (".toml", ".msh", ".mat"):
        body = BodyFlags(tank=file) if suffix == ".toml" else BodyFlags(mesh=file)
        tank.build(tank.described(body)).mesh.save(page, overwrite=overwrite)
    else:
        eitopt.load(file).save(page, overwrite=overwrite)
    return page
