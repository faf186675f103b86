"""Recipes for a sweep of frequencies: how the spectrum varies, and where a tissue is."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from eitopt.arrays import Array
from eitopt.calibration.report import POOR_FIT
from eitopt.calibration.units import phase_warnings
from eitopt.errors import EitError, warn
from eitopt.geometry.anatomy import Anatomy, tissue_name
from eitopt.geometry.mesh import Mesh
from eitopt.inference.run import Progress
from eitopt.measurements.recording import Recording, check_recording
from eitopt.optimize.result import Result
from eitopt.threads import one_thread
from eitopt.tissues.examination import Examination, examined
from eitopt.tissues.expected import SpectrumPrior
from eitopt.tissues.lesions import Lesions, search, second_look
from eitopt.tissues.library import Tissue, check_range, library_of, named, read_tissues, skin_of

_MOST_CLUTTER = 1.0  # of the library's own variation
_BEYOND_LIBRARY = 3.0  # the factor by which a body may lie outside the range of all its samples
_MOST_NOISE = 0.1  # of the data's RMS: a larger misfit is a failure, even if it looks like noise
_CHECK = (
    "Check the geometry, the electrodes' order, the frequencies and the library, and that "
    "capacitive voltages lag their currents"
)


@one_thread()
def frequency_difference(
    mesh: Mesh,
    recording: Recording,
    *,
    anatomy: Anatomy | None = None,
    fit_geometry: bool = False,
    progress: Progress = None,
) -> Result:
    """Image the admittivity at each frequency of a sweep, and how it changes.

    It needs no reference and no library. All frequencies are fitted together, with any skin, the
    contacts and small errors of the geometry. The result has `.spectrum`, and the field
    "dispersion": ln of the admittivity's magnitude at the highest frequency over that at the
    lowest.

    Args:
        mesh: The body.
        recording: At two or more frequencies. Its frames are averaged.
        anatomy: The body's tissues, in the mesh's coordinates. Each gets a spectrum of its own.
        fit_geometry: Whether the mesh is only a rough guess of the outline and of the electrodes'
            positions. The result then has the fitted mesh.
        progress: Called with each line of the history as it is made.
    """
    hertz = _frequencies(recording, "frequency_difference")
    if len(hertz) < 2:
        raise EitError("a frequency difference needs two or more frequencies")
    expected = SpectrumPrior(hertz, np.log(skin_of({}).admittivity(hertz)), {})
    seen = examined(mesh, recording, expected, anatomy, fit_geometry, progress)
    phases = [each for phase in np.angle(seen.sweep.factors) for each in phase_warnings(phase)]
    messages = phases[-1:] + [f"{each}. {_CHECK}" for each in _failures(seen)]
    return _warned(
        seen.result("frequency_difference", _spectra_of(read_tissues(), hertz)), messages
    )


@one_thread()
def find_tissue(
    mesh: Mesh,
    recording: Recording,
    tissue: str,
    *,
    tissues: Any = None,
    anatomy: Anatomy | None = None,
    fit_geometry: bool = False,
    progress: Progress = None,
) -> Result:
    """Give the odds that the body has a lesion of one tissue, told by its spectrum, and its place.

    The result is like that of `frequency_difference`, with `.log_odds`: ln of the Bayes factor
    against a body that is healthy or has a lesion of another tissue. Its field `probability` is
    that of a cell to lie in such a lesion, at even prior odds. A fit that fails gives no odds, and
    raises an error instead. This is no diagnosis.

    Args:
        mesh: The body.
        recording: A sweep, with its frequencies. Its frames are averaged.
        tissue: Its name in the library, such as "carcinoma".
        tissues: The library: a table's path, what `read_tissues` gives, or (samples, 4) Cole
            parameters by name. By default the breast's. It needs the healthy tissues too.
        anatomy: The body's tissues, in the mesh's coordinates. If it has a "lesion", the odds are
            that this lesion is of the `tissue` and of no other, and the setting "lesion_spectrum"
            gives its spectrum with standard errors.
        fit_geometry: As in `frequency_difference`.
        progress: Called with each line of the history as it is made.
    """
    library, hertz = library_of(tissues), _frequencies(recording, "find_tissue")
    own = np.abs(named(library, tissue).admittivity(hertz))
    if len(hertz) < 2 and not np.iscomplexobj(recording.values):
        raise EitError("real values at one frequency have no spectrum, and tell no tissue")
    check_range(library, hertz)
    expected = SpectrumPrior.of(library, tissue_name(tissue), hertz)
    seen = examined(mesh, recording, expected, anatomy, fit_geometry, progress)
    for failure in _failures(seen):
        raise EitError(f"{failure}, so there are no odds. {_CHECK}")
    body = seen.fit.state.body
    found = search(seen.fit) if body.lesion is None else second_look(seen.fit)
    if found.clutter > _MOST_CLUTTER:
        raise EitError(
            "the spectrum varies across this body far more than healthy tissues and one lesion "
            f"explain, so there are no odds. {_CHECK}"
        )
    settings = (
        _settings(found, hertz)
        | _spectra_of(library, hertz)
        | {
            "tissue": tissue,
            "tissue_rise": np.quantile(own / own[:, :1], [0.1, 0.9], axis=0).tolist(),
        }
    )
    probability = special.expit(found.log_odds) * found.probability
    result = seen.result(
        "find_tissue", settings, found.change, log_odds=found.log_odds, probability=probability
    )
    foreign = (
        "this body has a lesion whose spectrum is like no tissue in the library, so the odds say "
        f"little of whether it is {tissue}"
    )
    doubts = [foreign] * (found.foreign > 0.5) + _scale_warnings(result, library, hertz[0])
    if body.anatomy is not None and body.lesion is None:
        doubts += [
            f"the anatomy's {name!r} is not in the library, and is taken for healthy tissue. To "
            "ask what it is made of, name it 'lesion'"
            for name in body.anatomy.names
            if name not in library
        ]
    return _warned(result, doubts)


def _scale_warnings(result: Result, library: dict[str, Tissue], hertz: float) -> list[str]:
    """Warn of a body that is far more or far less conductive than any tissue in the library."""
    level = result.mesh.quantile(np.abs(result.admittivity), 0.5)
    known = np.abs(np.vstack([each.admittivity(hertz) for each in library.values()]))
    if known.min() / _BEYOND_LIBRARY < level < known.max() * _BEYOND_LIBRARY:
        return []
    return [
        f"the body has about {level:.2g} S/m, which is far from every tissue in the library, so "
        "the odds and the lesion's magnitude are in doubt. Check the units, and a 2D body's depth"
    ]


def _frequencies(recording: Recording, recipe: str) -> Array:
    if (hertz := check_recording(recording, recipe).frequencies) is None:
        raise EitError(
            f"{recipe} needs the recording's frequencies in Hz. A table gives them in a column "
            "named frequency"
        )
    return np.sort(hertz)


def _failures(seen: Examination) -> list[str]:
    """Say why a fit cannot be trusted, if it cannot."""
    if seen.misfit > np.clip(1.5 * seen.calibration.settings["noise"], POOR_FIT, _MOST_NOISE):
        return [f"the model cannot explain these data: it leaves {seen.misfit:.1%} of them"]
    if not seen.fit.settled:
        return [f"the fit did not settle, and leaves {seen.fit.excess**0.5:.1f} times the noise"]
    return []


def _settings(found: Lesions, hertz: Array) -> dict[str, Any]:
    settings = {
        "center": found.center.tolist(),
        "radius": found.radius,
        "log_odds_of_any_lesion": found.log_odds_of_any,
        "instrument_error": found.instrument,
    }
    if found.spectrum is not None:
        logs, covariance = found.spectrum
        errors = np.split(np.sqrt(covariance.diagonal()), 2)
        level = np.eye(len(logs)) - np.eye(len(logs))[0]
        rise = level @ covariance[: len(logs), : len(logs)] @ level.T
        settings["lesion_spectrum"] = {
            "frequency": hertz.tolist(),
            "magnitude": np.exp(logs.real).tolist(),
            "log_magnitude_error": errors[0].tolist(),
            "log_rise_error": np.sqrt(np.maximum(rise.diagonal(), 0)).tolist(),
            "phase": logs.imag.tolist(),
            "phase_error": errors[1].tolist(),
        }
    return settings


def _spectra_of(library: dict[str, Tissue], hertz: Array) -> dict[str, Any]:
    """Give the setting with each tissue's median spectrum, which a page draws."""
    medians = {name: each.median(hertz) for name, each in library.items()}
    return {
        "library": {
            name: {"magnitude": np.abs(each).tolist(), "phase": np.angle(each).tolist()}
            for name, each in medians.items()
        }
    }


def _warned(result: Result, messages: list[str]) -> Result:
    for message in messages:
        warn(message)
    return replace(result, warnings=(*result.warnings, *messages))
