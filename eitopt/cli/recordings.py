"""From a device's recording to its movie, its summary page and its breaths."""

import cmath
from dataclasses import replace
from pathlib import Path
from typing import Any

import eitopt
from eitopt.cli import tank
from eitopt.cli.options import BodyFlags, Reading
from eitopt.cli.output import complain, print_json
from eitopt.cli.targets import check_targets, targets_of
from eitopt.errors import EitError, collected
from eitopt.io.series import check_movie
from eitopt.io.tables import TABLES
from eitopt.progress import progress_bar
from eitopt.recordings.series import SUFFIXES


def image_recording(
    file: Path,
    body: BodyFlags,
    reading: Reading,
    *,
    frame_rate: float | None,
    chest: bool,
    reference: Path | None,
    reference_frame: int | None,
    reference_variable: str | None,
    output: list[str] | None,
    overwrite: bool,
    json: bool,
    **options: Any,
) -> None:
    """Read, image and write one recording. The `options` are those of `difference`."""
    with collected() as messages, progress_bar(file.name) as advance:
        advance("reading")
        keys = tank.described(body)
        count = keys.get("electrodes") if isinstance(keys.get("electrodes"), int) else None
        built = tank.build(keys) if "mesh" in keys else None
        reading = reading.with_protocol(built and built.protocol)
        recording = eitopt.read_recording(
            file, frame_rate=frame_rate, electrodes=count, **reading.arguments()
        )
        if chest or keys.get("shape") == "chest":
            recording = recording.replace(chest=True)
        is_oriented = recording.chest or _has_body(keys)
        endings = ".gif", ".png", ".series.h5", *[".breaths.csv"] * recording.chest
        targets = targets_of(file, output, SUFFIXES, endings)
        check_targets(targets, [file, reference], overwrite)
        for target in targets:
            check_movie(target)
            if target.suffix.lower() in TABLES and not is_oriented:
                raise EitError(
                    f"{target} would list the breaths by region, and no body is given. For a chest "
                    "give --chest, and else describe the body"
                )
        mesh, notes = _mesh(keys, recording, built)
        origin: Any = reference_frame and reference_frame - 1
        if reference or reference_variable:
            own = replace(
                reading, frame=reference_frame, variable=reference_variable or reading.variable
            )
            origin = eitopt.read_recording(reference or file, electrodes=count, **own.arguments())
        series = eitopt.difference(
            mesh,
            recording,
            reference=origin,
            progress=lambda done: advance(f"imaging {done:.0%}"),
            **options,
        )
        series = replace(series, settings={**series.settings, "oriented": is_oriented})
        found = eitopt.breathing(series) if recording.chest else None
        for target in targets:
            advance(f"writing {target.name}")
            series.save(target, overwrite=overwrite)

    for message in messages:
        complain("warning", message)
    figures = "rate", "fractions", "center_of_ventilation", "global_inhomogeneity"
    summary: dict[str, Any] = {
        "data": str(file),
        "frames": len(recording.values),
        "outputs": [str(each) for each in targets],
        "breathing": found
        and {name: getattr(found, name) for name in figures} | {"breaths": len(found.breaths)},
        "settings": series.settings,
        "bad_spans": [
            {
                "frames": [each.start + 1, each.stop],
                "fault": each.fault,
                "electrode": None if each.electrode is None else each.electrode + 1,
            }
            for each in series.bad_spans
        ],
        "notes": [*recording.notes, *notes],
        "warnings": messages,
    }
    if json:
        return print_json(summary)
    print(f"{file}: {len(recording.values)} frames; wrote {', '.join(map(str, targets))}")
    for line in *(f"note: {each}" for each in summary["notes"]), *[found] * bool(found):
        print(f"  {line}")


def _has_body(keys: dict[str, Any]) -> bool:
    return bool(keys.keys() & {*tank.OUTLINES, "anatomy"})


def _mesh(
    keys: dict[str, Any], recording: "eitopt.Recording", built: tank.Built | None
) -> tuple["eitopt.Mesh", list[str]]:
    """Build the body that is described, or else a chest or a disk, and note what is assumed."""
    notes, count, described = [], recording.electrodes, _has_body(keys)
    if not described and recording.chest:
        keys, notes = {"shape": "chest"} | keys, ["the outline is a usual chest's"]
    elif not described:
        keys = {"radius": 0.1, "electrode_width": 0.08 / count} | keys
        notes = ["no body is given, so it is drawn on a disk; for a chest, give --chest"]
    mesh, contact, *_ = built or tank.build(keys, count)
    tank.note_unused(contact)
    return mesh, notes + (_sides(mesh) if recording.chest else [])


def _sides(mesh: "eitopt.Mesh") -> list[str]:
    """Say which way the belt runs on a mesh whose +y is ventral and +x the subject's left."""
    around = mesh.electrode_centers[:, :2] @ [1, 1j]
    first, second = around[:2] - around.mean()
    clockwise = cmath.phase(second / first) < 0
    side, flag = ("left", "--counter-clockwise") if clockwise else ("right", "--clockwise")
    return [f"the numbers run from the sternum to the subject's {side}; if not, give {flag}"]
