"""Problems I, J and K of Abdulla, Bukshtynov and Seif. All three are

    Σ_j |G(A) roll(U, -j) - I^j|² + β |U - U*|²,

over one pattern or over all m rotations.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, finite, positive
from eitopt.errors import EitError, warn
from eitopt.forward.conductivity import Conductivity, on_cells
from eitopt.forward.model import Model, checked
from eitopt.forward.solution import Solution
from eitopt.measurements.measurements import ASSUMED_NOISE, Measurements
from eitopt.measurements.transfer import differences
from eitopt.operators import real_rows
from eitopt.problems.control import Control
from eitopt.problems.pairs import Misfit, PairProblem

_FAR = 10  # times the cost at the measured voltages


class _CurrentMismatch(PairProblem):
    unknowns: tuple[str, ...] = ("conductivity", "voltages")

    def __init__(
        self, model: Model, voltages: Array, currents: Array, beta: float, noise: float | None
    ) -> None:
        p, m = currents.shape
        self.model = model
        self.beta = positive(beta, "beta", or_zero=True)
        self.given = Control(voltages=voltages)
        self._currents = currents
        self._rotations = (np.arange(p)[:, None] + np.arange(m)) % m
        self._unrotations = (np.arange(m) - np.arange(p)[:, None]) % m
        if noise is None:
            self.variance, self.noise_cost = ASSUMED_NOISE**2 * np.mean(np.abs(currents) ** 2), None
        else:
            self.variance = positive(noise, "noise") ** 2
            self.noise_cost = real_rows(currents).size * self.variance

    def warm_start(self, start: Control) -> Control | None:
        """Fit the voltages to the starting body, if those of `start` are far worse than U*.

        Against wrong voltages the steepest way down is to let no current flow, and a run that
        takes it drives the conductivity to its bound.
        """
        if "conductivity" not in self.unknowns:
            return None
        misfit = self.misfit(start)
        if misfit.cost <= _FAR * self.misfit(Control(start.conductivity)).cost:
            return None
        zero_mean = np.eye(len(start.voltages)) - 1 / len(start.voltages)
        step = np.linalg.lstsq(np.asarray(misfit.by_voltages) @ zero_mean, misfit.residuals, 1e-12)[
            0
        ]
        return Control(voltages=start.voltages - step)

    def _misfit(self, solution: Solution, voltages: Any) -> Misfit:
        G, m = solution.conductance, len(solution.conductance)
        U = finite(voltages, "voltages", (m,), or_complex=True)
        applied, root = U[self._rotations], np.sqrt(self.beta)
        residuals = np.append(applied @ G - self._currents, root * (U - self.given.voltages))
        by_voltages = np.concatenate([*G[self._unrotations].mT, root * np.eye(m)])
        return Misfit(solution, residuals, 0.0, np.eye(m), _Currents(applied), by_voltages)


class _Currents:
    """The derivative of the residuals in pairs(G), without its matrix of mostly zeros.

    (G u)_e = -Σ_{k<l} G_kl (δ_ek - δ_el)(u_k - u_l), so each current sees m - 1 pairs.
    """

    __array_ufunc__ = None  # so that `array @ self` comes here

    def __init__(self, applied: Array) -> None:
        p, m = applied.shape
        self._applied, self.shape = applied, ((p + 1) * m, m * (m - 1) // 2)

    def __matmul__(self, columns: Array) -> Array:
        m = self._applied.shape[1]
        incidence, drops = -differences(np.eye(m)), differences(self._applied)
        result = np.zeros((len(drops) + 1, m, columns.shape[1]), np.result_type(drops, columns))
        for electrode, signs in enumerate(incidence):
            own = np.flatnonzero(signs)
            result[:-1, electrode] = (drops[:, own] * signs[own]) @ columns[own]
        return result.reshape(self.shape[0], -1)

    def __rmatmul__(self, v: Array) -> Array:
        weights = v[: self._applied.size].reshape(self._applied.shape)
        return -np.sum(differences(weights) * differences(self._applied), axis=0)


class ProblemI(_CurrentMismatch):
    """Find the voltages that drive given currents through a known body: minimize |G U - I|².

    Args:
        model: The forward model.
        conductivity: In S/m: a number, (c,), (c, d, d) or a phantom.
        currents: (m,) in A, summing to zero.
        noise: Standard deviation of the currents in A, to stop at.
    """

    unknowns = ("voltages",)

    def __init__(
        self,
        model: Model,
        conductivity: Conductivity,
        currents: ArrayLike,
        *,
        noise: float | None = None,
    ) -> None:
        m = _electrodes(model)
        pattern = finite(currents, "currents", (m,), or_complex=True)[None]
        self.measurements = _measured(pattern, np.zeros((1, m)))  # checks the currents' sum
        super().__init__(model, np.zeros(m), pattern, 0, noise)
        A = on_cells(model.mesh, conductivity)
        self.given = Control(A, np.zeros(m, np.result_type(A, pattern, model.contact_impedance)))


class ProblemJ(_CurrentMismatch):
    """Find conductivity and voltages from one pattern: minimize |G U - I|² + β |U - U*|².

    Args:
        model: The forward model.
        voltages: U*, (m,) in V.
        currents: I, (m,) in A.
        beta: β in S².
        noise: Standard deviation of the currents in A, to stop at.
    """

    def __init__(
        self,
        model: Model,
        voltages: ArrayLike,
        currents: ArrayLike,
        beta: float = 0,
        *,
        noise: float | None = None,
    ) -> None:
        m = _electrodes(model)
        U, pattern = (
            finite(voltages, "voltages", (m,), or_complex=True),
            finite(currents, "currents", (m,), or_complex=True)[None],
        )
        super().__init__(model, U, pattern, beta, noise)
        self.measurements = _measured(pattern, U, drive="voltage", noise=noise)


class ProblemK(_CurrentMismatch):
    """Problem J over all rotations: minimize Σ_j |G roll(U, -j) - I^j|² + β |U - U*|².

    Args:
        model: The forward model.
        voltages: U*, (m,) in V.
        currents: (m, m) in A. Row j answers `numpy.roll(voltages, -j)`.
        beta: β in S².
        noise: Standard deviation of the currents in A, to stop at.
    """

    def __init__(
        self,
        model: Model,
        voltages: ArrayLike,
        currents: ArrayLike,
        beta: float = 0,
        *,
        noise: float | None = None,
    ) -> None:
        m = _electrodes(model)
        U, patterns = (
            finite(voltages, "voltages", (m,), or_complex=True),
            finite(currents, "currents", (m, m), or_complex=True),
        )
        super().__init__(model, U, patterns, beta, noise)
        self.measurements = _measured(patterns, U[self._rotations], drive="voltage", noise=noise)
        spectrum = np.abs(np.fft.fft(U))[1:]
        if (rank := np.sum(spectrum > 1e-6 * spectrum.max())) < m - 1:
            warn(
                f"the rotations of these voltages have rank {rank} of {m - 1}: they span too few "
                "patterns to tell the conductivity. Use voltages that hold every frequency"
            )


def _measured(currents: Array, voltages: Array, **options: Any) -> Measurements:
    """Give a problem's data for its result. Voltages that are not in phase count as measured."""
    if not (np.iscomplexobj(currents) or np.iscomplexobj(voltages)):
        return Measurements(currents, voltages, **options)
    try:
        return Measurements(currents, voltages, frequency=np.nan, **options)
    except EitError:
        return Measurements(currents, voltages, frequency=np.nan)


def _electrodes(model: Model) -> int:
    return len(checked(model, "a problem").mesh.electrodes)
