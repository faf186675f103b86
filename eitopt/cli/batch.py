"""Data files on one body: each read, imaged and written, side by side."""

import warnings
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import eitopt
from eitopt.cli import tank
from eitopt.cli.options import BodyFlags, Reading, Reference, Writing
from eitopt.cli.output import complain, print_json
from eitopt.cli.report import report, summary_of
from eitopt.cli.targets import check_targets, targets_of
from eitopt.errors import EitError, collected, warn
from eitopt.io.atomic import finishing
from eitopt.io.exports import NIFTI, SUFFIXES, check_format
from eitopt.io.read import read_frame
from eitopt.progress import progress_bar
from eitopt.studies.benchmark import run_method
from eitopt.studies.workers import outcomes


def set_up(files: list[Path], body: BodyFlags, reading: Reading) -> tank.Built:
    """Build the body. If need be, the data say the electrodes' number."""
    keys, count = tank.described(body), None
    if tank.lacks_count(keys):
        with warnings.catch_warnings(action="ignore"):
            count = first_frame(files, reading)[1].electrodes
    return tank.build(keys, count)


def first_frame(files: list[Path], reading: Reading) -> tuple[Path, "eitopt.Measurements"]:
    """Give the first of the files that can be read, with its frame."""
    errors = []
    for file in files:
        try:
            return file, frame_of(file, reading, None)
        except EitError as error:
            errors.append(error)
    raise errors[0]


def frame_of(file: Path, reading: Reading, electrodes: int | None) -> "eitopt.Measurements":
    """Read one frame. It stays complex if the file's values are, and state their frequency."""
    return read_frame(file, real=reading.real, electrodes=electrodes, **reading.arguments())


def image_files(
    recipe: str,
    files: list[Path],
    groups: tuple[BodyFlags, Reading, Reference, Writing],
    **options: Any,
) -> int:
    """Run a recipe or a `method` on each file, and give the exit status.

    One bad file stops no other.
    """
    body, reading, reference, writing = groups
    mesh, contact, options["anatomy"], protocol = set_up(files, body, reading)
    reading = reading.with_protocol(protocol)
    defaults = ".h5", ".png", *[".nii.gz"] * bool(options["anatomy"])
    targets = [targets_of(each, writing.output, SUFFIXES, defaults) for each in files]
    inputs = *files, reference.reference, *map(tank.described(body).get, tank.FILES)
    check_targets([*chain(*targets)], inputs, writing.overwrite)
    for target in targets[0]:
        if check_format(target, mesh.dimension == 2) in NIFTI and not options["anatomy"]:
            raise EitError(f"{target} would lie on an anatomy's voxels: give --anatomy")
    read: Any = partial(frame_of, reading=reading, electrodes=len(mesh.electrodes))
    if reference.reference:
        options["reference"] = read(
            reference.reference, reading=replace(reading, frame=reference.reference_frame)
        )
    if method := options.pop("method", None):
        tank.note_unused(contact)
    elif recipe not in ("find_tissue", "frequency_difference"):
        options["contact_impedance"] = contact
    else:
        tank.note_unused(contact)
        read = partial(
            eitopt.read_recording, electrodes=len(mesh.electrodes), **reading.arguments()
        )
    options["fit_geometry"] = reference.fit_geometry
    options = {name: value for name, value in options.items() if value is not None}
    call = partial(run_method, method) if method else getattr(eitopt, recipe)
    run = partial(call, mesh, **options)

    summaries: dict[int, dict[str, Any]] = {}
    alone = len(files) == 1
    with progress_bar(recipe, None if alone else len(files)) as advance:
        if alone and not method:
            run = partial(run, progress=lambda line: advance(f"χ² {line.cost:.4g}"))
        jobs = {
            index: partial(_image, run, read, file, targets[index], writing)
            for index, file in enumerate(files)
        }
        for index, outcome in outcomes(jobs, 1 if alone else writing.jobs):
            if isinstance(outcome, Exception) and alone:
                raise outcome
            failed = isinstance(outcome, Exception)
            summaries[index] = {"data": str(files[index])} | (
                {"error": str(outcome)} if failed else outcome
            )
            advance()
            if summaries[index].get("status") == "interrupted":
                break
    ordered = [summaries[index] for index in sorted(summaries)]
    for summary in ordered:
        report(summary, writing.json)
    if writing.json:
        print_json(ordered)
    if any(each.get("status") == "interrupted" for each in ordered):
        return 130
    return int(any("error" in each for each in ordered))


def _image(
    run: Any, read: Any, file: Path, targets: list[Path], writing: Writing
) -> dict[str, Any]:
    with collected() as messages:
        result = run(read(file))
        if writing.posterior and result.status != "interrupted":
            try:
                result = eitopt.posterior(result).result
            except EitError as error:
                warn(f"the image is written without intervals, as {error}")
    written = []
    try:
        with finishing():
            for target in targets:
                result.save(target, overwrite=writing.overwrite)
                written.append(str(target))
    except KeyboardInterrupt:
        complain("interrupted", f"wrote {', '.join(written) or 'nothing'}")
        raise
    return summary_of(result, targets, messages)
