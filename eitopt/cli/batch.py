"""Data files on one body: each read, imaged and written, side by side."""

import math
import warnings
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from scipy import special

import eitopt
from eitopt.cli import tank
from eitopt.cli.options import Body, Reading, Reference, Writing
from eitopt.cli.output import complain, describe_inclusions, print_json
from eitopt.cli.targets import check_targets, targets_of
from eitopt.errors import EitError, collected
from eitopt.forward.conductivity import eigenvalues
from eitopt.io.atomic import finishing
from eitopt.io.exports import NIFTI, SUFFIXES, check_format
from eitopt.io.read import read_frame
from eitopt.progress import progress_bar
from eitopt.studies.benchmark import run_method
from eitopt.studies.workers import outcomes


def set_up(files: list[Path], body: Body, reading: Reading) -> tank.Built:
    """Build the body. If need be, the data say the electrodes' number."""
    keys, count = tank.described(body), None
    if tank.lacks_count(keys):
        with warnings.catch_warnings(action="ignore"):
            count = eitopt.read_measurements(files[0], **reading.arguments()).electrodes
    return tank.build(keys, count)


def frame_of(file: Path, reading: Reading, electrodes: int | None) -> "eitopt.Measurements":
    """Read one frame. It stays complex if the file's values are, and state their frequency."""
    return read_frame(file, real=reading.real, electrodes=electrodes, **reading.arguments())


def image_files(
    recipe: str,
    files: list[Path],
    groups: tuple[Body, Reading, Reference, Writing],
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
        _report(recipe, summary, writing.json)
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
            result = eitopt.posterior(result).result
    written = []
    try:
        with finishing():
            for target in targets:
                result.save(target, overwrite=writing.overwrite)
                written.append(str(target))
    except KeyboardInterrupt:
        complain("interrupted", f"wrote {', '.join(written) or 'nothing'}")
        raise
    values = eigenvalues(result.conductivity)
    rise = result.images.get("dispersion")
    limit, notes = result.detectable_radius, result.measurements.notes
    if result.mesh.dimension == 2 and result.mesh.depth == 1:
        notes = (*notes, "the conductivity is for a depth of 1 m; --depth gives another")
    return {
        "outputs": [str(target) for target in targets],
        "status": str(result.status),
        "seconds": result.history[-1].seconds,
        "conductivity_range": [values.min(), values.max()],
        "detectable_radius_range": None if limit is None else [limit.min(), limit.max()],
        "inclusions": [vars(each) | {"volume": each.volume} for each in result.inclusions],
        "log_evidence": result.log_evidence,
        "variances": result.variances,
        "log_odds": result.log_odds,
        "dispersion_range": None if rise is None else [rise.min(), rise.max()],
        "notes": notes,
        "warnings": messages,
        "settings": result.settings,
    }


def _report(recipe: str, summary: dict[str, Any], quiet: bool) -> None:
    name = summary["data"]
    if (error := summary.get("error")) is not None:
        complain("error", error if error.startswith(name) else f"{name}: {error}")
        return
    for message in summary["warnings"]:
        complain(
            "warning", message if message.startswith(Path(name).name) else f"{name}: {message}"
        )
    if quiet:
        return
    (low, high), stopped = summary["conductivity_range"], summary["status"] == "interrupted"
    misfit = summary["settings"].get("misfit")
    print(
        f"{name}: {low:.3g} to {high:.3g} S/m, {'' if misfit is None else f'misfit {misfit:.2%}, '}"
        f"{summary['seconds']:.1f} s{', interrupted' * stopped}; "
        f"wrote {', '.join(summary['outputs'])}"
    )
    for note in summary["notes"]:
        print(f"  note: {note}")
    if rise := summary["dispersion_range"]:
        least, most = map(math.exp, rise)
        print(f"  over the sweep, |admittivity| grows {least:.3g} to {most:.3g} times, by place")
    if (odds := summary["log_odds"]) is not None:
        print(_finding(odds, summary["settings"]))
    if summary["detectable_radius_range"] and not stopped:
        print(describe_inclusions(summary["inclusions"]))
        least, most = (1e3 * each for each in summary["detectable_radius_range"])
        print(f"  the smallest radius that would show is {least:.1f} to {most:.1f} mm, by place")


def _finding(odds: float, settings: dict[str, Any]) -> str:
    place = ", ".join(f"{1e3 * x:.0f}" for x in settings["center"])
    verdict = f"ln Bayes factor {odds:.1f}, or {special.expit(odds):.0%} at even prior odds"
    if (spectrum := settings.get("lesion_spectrum")) is None:
        return (
            f"  {settings['tissue']}: {verdict}; if there is one, it is most probably at "
            f"({place}) mm. This is no diagnosis"
        )
    names = "frequency", "magnitude", "log_magnitude_error", "phase", "phase_error"
    lines = [
        f"    at {hertz:.0f} Hz: {size:.2g} S/m ± {error:.0%}, with a phase of "
        f"{math.degrees(phase):.1f}° ± {math.degrees(doubt):.1f}°"
        for hertz, size, error, phase, doubt in zip(*map(spectrum.__getitem__, names), strict=True)
    ]
    title = (
        f"  {settings['tissue']}, for the lesion at ({place}) mm: {verdict}. This is no diagnosis"
    )
    return "\n".join([title, *lines])
