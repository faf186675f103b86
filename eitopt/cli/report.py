"""What a command says of each image that it has made."""

import math
from pathlib import Path
from typing import Any

from scipy import special

from eitopt.cli.output import complain, describe_inclusions
from eitopt.forward.conductivity import eigenvalues
from eitopt.optimize.result import Result


def summary_of(result: Result, targets: list[Path], messages: list[str]) -> dict[str, Any]:
    """Give a result's main figures, as --json prints them."""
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
        # A reader warns with its file's name, and the calibration repeats the warning without it.
        "warnings": [a for a in messages if not any(b.endswith(f": {a}") for b in messages)],
        "settings": result.settings,
    }


def report(summary: dict[str, Any], quiet: bool) -> None:
    """Print one file's error or warnings, and unless it is `quiet` its figures."""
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
