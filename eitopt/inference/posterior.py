"""How sure an image is."""

import warnings
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from eitopt import limits
from eitopt.arrays import Array, frozen, positive, whole
from eitopt.errors import EitError, EitWarning, warn
from eitopt.forward.model import check_fits
from eitopt.inference.calibrate import calibrate
from eitopt.inference.laplace import Laplace
from eitopt.inference.sweep import anatomy_of, sweep_of
from eitopt.measurements.measurements import CALIBRATED, Measurements
from eitopt.measurements.system import MOST_PAIRS
from eitopt.optimize.polar import MAX_PHASE
from eitopt.optimize.result import Result
from eitopt.threads import one_thread

_BATCHES, _BATCH = 8, 100  # draws for the standard deviations, which are then good to 2.5 %
_FAR = 0.3  # in log σ, as an RMS: a longer step from the image is not linear


class Posterior:
    """A log-normal distribution of the conductivity on the cells. `posterior` makes it.

    Attributes:
        median: (c,) in S/m. It is near the image, but under the posterior's own prior.
        std: (c,) the standard deviation of ln σ.
        phase_std: (c,) that of a complex result's phase, in radians; or None.
        result: The result with the fields "std", "low" and "high", of the 95 % intervals, which its
            plots and files then show.
    """

    def __init__(self, result: Result, magnitude: Laplace, phase: Laplace | None = None) -> None:
        self._magnitude, self._phase = magnitude, phase
        self._angles = np.zeros(()) if phase is None else result.phase
        rng = np.random.default_rng(0)
        squares = [
            np.mean(np.square(self._deviations(rng, _BATCH)), axis=1) for _ in range(_BATCHES)
        ]
        self.std, phase_std = frozen(np.mean(squares, axis=0) ** 0.5)
        self.median = frozen(np.exp(magnitude.mean) * np.cos(self._angles))
        self.phase_std = None if phase is None else phase_std
        low, high = self._ends(0.95)
        self.result = replace(result, std=self.std, low=low, high=high, phase_std=self.phase_std)

    def __repr__(self) -> str:
        return (
            f"Posterior(ln σ ± {self.std.min():.2g} to {self.std.max():.2g}, {self.result.mesh!r})"
        )

    def interval(self, points: ArrayLike, level: float = 0.95) -> tuple[Array, Array]:
        """(low, high) in S/m at (..., d) points in m, with the probability `level`. NaN outside."""
        if positive(level, "level") >= 1:
            raise EitError(f"level is a probability, such as 0.95, and cannot be {level:g}")
        cells = self.result.mesh.locate(points)
        low, high = (np.where(cells < 0, np.nan, end[cells]) for end in self._ends(level))
        return low, high

    @one_thread()
    def draw(self, count: int, seed: int = 0) -> Array:
        """(count, c) conductivities in S/m, each as likely to be the body as any other.

        Those of a complex result are admittivities.
        """
        limits.check_memory(16.0 * whole(count, "count") * len(self.std))
        rng = np.random.default_rng(whole(seed, "seed", least=0))
        sizes = np.diff(np.append(np.arange(0, count, _BATCH), count))
        logs, phases = np.hstack([self._deviations(rng, n) for n in sizes])
        draws = self.median * np.exp(logs)
        if self._phase is None:
            return draws
        return draws * (1 + 1j * np.tan(np.clip(self._angles + phases, -MAX_PHASE, MAX_PHASE)))

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the image beside `std`, or into `ax` `std` alone, as `Result.plot` does."""
        return self.result.plot(ax, **({} if ax is None else {"field": "std"}) | options)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write `result`, as `Result.save` does. A grid, .npy or .csv, is that of `std`."""
        self.result.save(path, overwrite=overwrite, field="std")

    def _deviations(self, rng: np.random.Generator, count: int) -> Array:
        """(2, count, c) of ln σ and of the phase, from their medians."""
        logs = self._magnitude.deviations(rng, count)
        phases = 0 * logs if self._phase is None else self._phase.deviations(rng, count)
        return np.array([logs - np.tan(self._angles) * phases, phases])

    def _ends(self, level: float) -> tuple[Array, Array]:
        factor = np.exp(special.ndtri((1 + level) / 2) * self.std)
        return self.median / factor, self.median * factor


@one_thread()
def posterior(result: Result) -> Posterior:
    """Intervals, standard deviations and draws for every cell, by Laplace's approximation.

    The prior is a sum of smooth fields, rough ones and one that may change at the image's edges.
    Their sizes, and those of the model's errors, come from the marginal likelihood. It cannot
    cover an object that leaves no trace in the data.

    Args:
        result: An image of a scalar conductivity, as it was made or loaded.
    """
    if not isinstance(result, Result):
        raise EitError(f"posterior needs a Result, not {type(result).__name__}")
    if result.conductivity.ndim > 1 or not len(result.parameters):
        raise EitError(
            "posterior needs an image of a scalar conductivity, and not a tensor or a known one"
        )
    mesh, Z = result.mesh, result.contact_impedance
    check_fits(mesh, 8 * len(mesh.cells) * (6 * min(len(Z) ** 2 / 2, 2 * MOST_PAIRS) + 10 * _BATCH))
    fitted, data = bool(result.settings.get("contacts_fitted", True)), result.calibrated
    anatomy, referred = anatomy_of(result), result.reference is not None
    if data is None:
        data = _calibrated(result, None if fitted else anatomy.contact_impedance)
    real = data.replace(measured=data.measured.real, frequency=None)
    laplace, phase = Laplace(anatomy, real, fit_contacts=fitted, referred=referred), None
    if np.iscomplexobj(data.measured):
        change = laplace.system.project(np.nan_to_num(data.measured.imag)[None])[0][0]
        phase = Laplace(
            anatomy,
            real,
            fit_contacts=fitted,
            referred=referred,
            system=laplace.system,
            change=change,
        )
    squares = (laplace.mean - np.log(anatomy.conductivity)) ** 2
    step = np.average(squares, weights=mesh.volumes) ** 0.5
    if step > _FAR:
        warn(f"the data ask for an image {step:.0%} away from this one: the intervals are rough")
    return Posterior(result, laplace, phase)


def _calibrated(result: Result, contacts: Array | None) -> Measurements:
    """The data of a result that no recipe made, as one would have kept them."""
    data, reference, sweep = result.measurements, result.reference, None
    if CALIBRATED in data.notes:
        return data
    if np.iscomplexobj(data.measured):
        sweep = sweep_of([data], reference)
        data, reference = sweep.in_phase, sweep.reference
    with warnings.catch_warnings(action="ignore", category=EitWarning):
        calibration = calibrate(result.mesh, data, reference=reference, contact_impedance=contacts)
    return calibration.measurements if sweep is None else sweep.calibrated(calibration)
