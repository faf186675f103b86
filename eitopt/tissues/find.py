"""Recipes for a sweep of frequencies: how the spectrum varies, and where a tissue is."""

import warnings
from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy import special

from eitopt.calibration.calibrate import calibration_of
from eitopt.calibration.calibration import Calibration
from eitopt.calibration.given import Given
from eitopt.calibration.levels import resampled
from eitopt.calibration.report import unexplained
from eitopt.calibration.sweep import Sweep, sweep_of
from eitopt.calibration.units import phase_warnings
from eitopt.errors import EitError, EitWarning, IfNearUniform, warn
from eitopt.geometry.mesh import Mesh, middle_of
from eitopt.imaging.recipe import outcome
from eitopt.inference.images import images
from eitopt.inference.run import Progress, Run
from eitopt.measurements.recording import Recording, check_recording
from eitopt.optimize.polar import MAX_PHASE
from eitopt.optimize.result import Result, Status, body_fields
from eitopt.threads import one_thread
from eitopt.tissues.lesions import lesions_of
from eitopt.tissues.library import BUILT_IN_RANGE, library_of, named
from eitopt.tissues.spectra import Spectra

_CLUTTERED = 0.3  # of the library's own variation


@one_thread()
def frequency_difference(
    mesh: Mesh, recording: Recording, *, fit_geometry: bool = False, progress: Progress = None
) -> Result:
    """The admittivity at each frequency of a sweep, and how it changes. It needs no reference.

    The anatomy comes from all frequencies together. What departs from it is imaged apart, so that
    errors of the geometry cancel. The result has `.spectrum`, and the field "dispersion": ln of the
    admittivity's magnitude at the highest frequency over that at the lowest.

    Args:
        mesh: The body.
        recording: At two or more frequencies. Its frames are averaged.
        fit_geometry: Whether the outline and the electrodes' positions are fitted first.
        progress: Called with each line of the history as it is made.
    """
    if check_recording(recording, "frequency_difference").values.shape[1] < 2:
        raise EitError("a frequency difference needs two or more frequencies")
    sweep, *_, result = _imaged("frequency_difference", mesh, recording, fit_geometry, progress)
    messages = [each for phase in np.angle(sweep.factors) for each in phase_warnings(phase)][-1:]
    result = _warned(result, messages)
    return result if result.settings["geometry_fitted"] else resampled(result, mesh)


@one_thread()
def find_tissue(
    mesh: Mesh,
    recording: Recording,
    tissue: str,
    *,
    tissues: Any = None,
    fit_geometry: bool = False,
    progress: Progress = None,
) -> Result:
    """The odds that the body has a lesion of one tissue, told by its spectrum, and where it is.

    The result is that of `frequency_difference`, with `.log_odds`: ln of the Bayes factor against
    a body that is healthy or has a lesion of another tissue. Its field `probability` is that of a
    cell to lie in such a lesion, at even prior odds. This is no diagnosis.

    Args:
        mesh: The body.
        recording: A sweep, with its frequencies. Its frames are averaged.
        tissue: Its name in the library, such as "carcinoma".
        tissues: The library: a table's path, what `read_tissues` gives, or (samples, 4) Cole
            parameters by name. By default the breast's. It needs the healthy tissues too.
        fit_geometry: Whether the outline and the electrodes' positions are fitted first.
        progress: Called with each line of the history as it is made.
    """
    library = library_of(tissues)
    named(library, tissue)
    if len(library) < 2:
        raise EitError(f"the library needs other tissues, from which to tell the {tissue}")
    check_recording(recording, "find_tissue")
    if recording.values.shape[1] < 2 and not np.iscomplexobj(recording.values):
        raise EitError("real values at one frequency have no spectrum, and tell no tissue")
    if tissues is None and (hertz := recording.frequencies) is not None:
        (low, high), given = BUILT_IN_RANGE, (hertz.min(), hertz.max())
        if given[1] < low / 2 or given[0] > 2 * high:
            raise EitError(
                f"the built-in tissues were measured from 15 kHz to 1 MHz, and these data are from "
                f"{given[0]:g} to {given[1]:g} Hz: are those in Hz? If so, give your own `tissues`"
            )
    sweep, spectra, anatomy, result = _imaged(
        "find_tissue", mesh, recording, fit_geometry, progress
    )
    hertz = np.asarray(result.frequencies)
    samples = {name: each.admittivity(hertz) for name, each in library.items()}
    found = lesions_of(spectra, anatomy, sweep.factors, samples, tissue.lower())

    messages = []
    if (
        tissues is None
        and not BUILT_IN_RANGE[0] / 2 <= hertz[0] <= hertz[-1] <= 2 * BUILT_IN_RANGE[1]
    ):
        messages.append(
            f"the built-in tissues were measured from 15 kHz to 1 MHz, and these data are from "
            f"{hertz[0]:g} to {hertz[-1]:g} Hz: are those in Hz?"
        )
    if found.clutter > _CLUTTERED:
        messages.append(
            "the spectrum varies across this body far more than healthy tissues and one lesion "
            "explain, so the odds are unreliable. Check the library, the geometry and the "
            "device, and that capacitive voltages lag their currents"
        )
    if found.foreign > 0.5:
        messages.append(
            "this body has a lesion whose spectrum is like no tissue in the library, so the odds "
            f"say little of whether it is {tissue}"
        )
    own = np.abs(samples[tissue.lower()])
    settings = {
        "tissue": tissue,
        "center": middle_of(
            result.mesh, found.probability >= 0.95 * found.probability.max()
        ).tolist(),
        "radius": found.radius,
        "log_odds_of_any_lesion": found.log_odds_of_any,
        "instrument_error": found.instrument,
        "tissue_rise": np.quantile(own / own[:, :1], [0.1, 0.9], axis=0).tolist(),
    }
    result = replace(
        _warned(result, messages),
        log_odds=found.log_odds,
        probability=special.expit(found.log_odds) * found.probability,
        settings={**result.settings, **settings},
    )
    return result if result.settings["geometry_fitted"] else resampled(result, mesh)


def _imaged(
    recipe: str, mesh: Mesh, recording: Recording, fit_geometry: bool, progress: Progress
) -> tuple[Sweep, Spectra, Result, Result]:
    """The sweep, its departures, its anatomy, and all of them as one result.

    A spectrum varies smoothly, so they stay on the mesh that a search takes.
    """
    if recording.frequencies is None:
        raise EitError(f"{recipe} needs the recording's frequencies in Hz")
    sweep = sweep_of(
        [recording.frame(None, int(each)) for each in np.argsort(recording.frequencies)]
    )
    run = Run(progress)
    with warnings.catch_warnings(action="ignore", category=EitWarning):
        calibration = calibration_of(mesh, sweep.in_phase, Given(fit_geometry=fit_geometry))
    messages = tuple(each for each in calibration.warnings if not isinstance(each, IfNearUniform))
    for message in messages:
        warn(message)
    calibration = replace(calibration, warnings=messages)
    fit, anatomy = outcome(recipe, run, images(run, calibration))
    calibration = cast(Calibration, fit.likelihood)
    if anatomy.status is Status.INTERRUPTED:  # half an anatomy would give wrong odds
        raise KeyboardInterrupt
    spectra = Spectra(sweep, calibration, anatomy)
    result = _whole(sweep, calibration, anatomy, spectra)
    if not spectra.settled:
        message = "the spectrum varies so much across this body that its image did not settle"
        result = _warned(result, [message])
    if result.spectrum is not None:
        result = replace(
            result, images={"dispersion": np.log(np.abs(result.spectrum[-1] / result.spectrum[0]))}
        )
    if calibration.finer:  # its data are to fit the mesh that was given
        result = replace(result, calibrated=sweep.calibrated(calibration.lifted()))
    return sweep, spectra, anatomy, result


def _warned(result: Result, messages: list[str]) -> Result:
    for message in messages:
        warn(message)
    return replace(result, warnings=(*result.warnings, *messages))


def _whole(sweep: Sweep, calibration: Calibration, anatomy: Result, spectra: Spectra) -> Result:
    """The anatomy with its departures at each frequency, as one complex result."""
    factors, first, predicted = sweep.factors + 0j, sweep.frames[0], spectra.predicted[0]
    logs = np.log(anatomy.conductivity * factors[:, None]) + spectra.departures
    body = np.exp(logs.real + 1j * np.clip(logs.imag, -MAX_PHASE, MAX_PHASE))
    frequencies = np.array([each.frequency for each in sweep.frames if (each.frequency or 0) > 0])
    calibrated, is_driven = sweep.calibrated(calibration), first.drive == "voltage"
    settings = {
        "background": anatomy.settings["background"] * factors[0].real,
        "phase": float(np.angle(factors[0])),
        "misfit": unexplained(calibrated, spectra.at_rest + 1j * predicted.imag, True),
    }
    return replace(
        anatomy,
        **body_fields(body if len(body) > 1 else body[0], frequencies),
        measurements=first,
        calibrated=calibrated,
        voltages=first.voltages if is_driven else sweep.measured(calibration, predicted),
        contact_impedance=spectra.contacts[0] / factors[0],
        settings={**anatomy.settings, **settings},
        composition=None,  # which is the anatomy's alone
        linearization={},
    )
