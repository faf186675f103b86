"""One fit of all frequencies: the tissues, the skin, the contacts and the geometry together.

Each step linearizes the model, estimates the variances of the prior, and moves to the posterior
mean. While much of the data is unexplained, a part of that counts as noise, so that the fit goes
from the coarse to the fine (the iteratively regularized Gauss-Newton method).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from eitopt.arrays import Array, geometric_mean
from eitopt.calibration.calibration import Calibration
from eitopt.calibration.sweep import Sweep, instrument_noise
from eitopt.geometry.mesh import electrode_widths
from eitopt.inference.evidence import Evidence, covariance
from eitopt.inference.run import Run
from eitopt.measurements.transfer import SIGNS
from eitopt.optimize.polar import MAX_PHASE
from eitopt.optimize.result import Iteration
from eitopt.tissues.body import GEOMETRY, SkinnedBody, State, Unknowns
from eitopt.tissues.expected import SpectrumPrior, mean_level
from eitopt.tissues.linear import LinearFit, parts_of
from eitopt.tissues.terms import BodyPrior

_MOST_STEPS, _TRIALS = 20, 5  # linearizations, and states that are tried with each
# χ² for each value: at which a step is good enough; from which a fit's residual counts as its
# noise; and below which a fit that makes no more progress has settled.
_NOISE_LEVEL, _EXCESS_LEVEL, _STALLED_LEVEL = 1.1, 2.0, 10.0
_LAST_TRUST = 0.3  # near the end, when longer steps would only move what the data cannot see
_RESIDUAL_AS_NOISE = 0.2  # the fraction of the residual that a step takes for noise
# This fraction of an error that all frequencies share may differ between them.
_SHARED_ERROR_SPREAD = 0.5
_SETTLED_SHARE = 0.25  # the fraction of χ² that a further step would at most remove
_REACH = 2.0, 0.2  # of one step: in ln of an admittivity, and over the electrodes' spacing
_GOOD_CONTACT = 0.03  # σZ over an electrode's width
# The skin and the contacts both resist in series, and trade off along a curved valley. An error of
# this fraction of each electrode's impedance, in which the data are linear, makes that valley wide.
_SERIES = 0.05
_RIM = 0.15  # of the size of a body: the depth over which the start may change
_START_MISFIT_RATIO = 1.2  # the ratio of two starts' misfits
_DEVICE = "channels", "faulty_channels"


@dataclass(frozen=True, eq=False)
class Spectra:
    """A fit of a sweep.

    Attributes:
        state: The body with its fitted unknowns.
        prior: Their prior.
        h: (F, pairs) the transfer matrices that it predicts.
        linear: The model, linearized about the state.
        history: One line for each step.
        settled: Whether a further step would change little.
        excess: The variance of the residual over that of the noise.
    """

    state: State
    prior: BodyPrior
    h: Array
    linear: LinearFit
    history: tuple[Iteration, ...]
    settled: bool
    excess: float

    @property
    def log_odds_of_skin(self) -> float:
        """ln of the Bayes factor for a layer at the surface that is unlike the tissue under it."""
        without = {"skin": 0.0, "skin cover": 0.0}
        return (self.linear.given(without).score - self.linear.evidence.score) / 2

    def healthy(self, evidence: Evidence) -> Array:
        """Give the tissues' own (patches, F) spectra, without clutter or the instrument's error."""
        linear, shares = self.linear, self.state.body.averaging @ self.state.mixture[1]
        tissues = linear.mean["tissues"] + sum(
            linear.change(f"tissue {name}", evidence) for name in self.state.body.names
        )
        grade = linear.mean["patches"] + linear.change("grade", evidence)
        return shares @ tissues + grade + self.prior.factors

    def healthy_terms(self) -> tuple[Array, Array]:
        """Give the derivatives of `healthy` and of the data by n coefficients of variance 1.

        The first is (patches, 2F, n), and the second (rows, n).
        """
        body, linear = self.state.body, self.linear
        names, shares = [f"tissue {name}" for name in body.names], self.state.mixture[1]
        loadings = [np.tensordot(body.averaging @ shares, linear.loadings(n), 1) for n in names]
        return (
            np.concatenate([*loadings, linear.loadings("grade")], axis=2),
            np.hstack([linear.components[name].factor for name in (*names, "grade")]),
        )


def fitted_sweep(
    sweep: Sweep, calibration: Calibration, body: SkinnedBody, expected: SpectrumPrior, run: Run
) -> Spectra:
    """Fit a `body` to a `sweep`, whose in-phase data have this `calibration`."""
    data = _Rows(sweep, calibration)
    state = _start(body, data, calibration, expected)
    prior = BodyPrior(body, expected, data.factors, state.x["contacts"][0])
    healthy, variances = body.averaging @ state.logs + data.factors, dict[str, float]()
    trust = 1.0
    residual, stalls = data.residual(state), 0
    excess = data.excess(residual)
    fit: Any
    linear: Any
    for step in range(_MOST_STEPS):
        whitening, is_last = data.whitening(residual, _RESIDUAL_AS_NOISE)
        trust = min(trust, _LAST_TRUST) if is_last else trust
        if step % 2 or not is_last or not step:  # they cost most, and change little near the end
            by_geometry = state.geometry_jacobians(data.T)
        jacobians = state.jacobians(data.T) | by_geometry | {"couplings": data.by_couplings}
        mean, terms = prior.about(state, healthy)
        if not (stalls or is_last):  # what is not yet linear would pass for large variances
            terms = {n: each._replace(limits=(each.limits[1],) * 3) for n, each in terms.items()}
        linear = LinearFit(jacobians, residual, state.x, (mean, terms), whitening, variances)
        state, trust, is_reached = _descended(state, linear, data, trust)
        residual, before = data.residual(state), excess
        linear, excess = linear.corrected(residual, state.x), data.excess(residual)
        run.record(cost := excess * len(whitening) * data.t.shape[1], cost)
        stalls += (is_stalled := excess > (1 - _SETTLED_SHARE) * before)
        is_final = is_stalled and stalls > 1 and (is_reached or excess < _STALLED_LEVEL)
        settled = (is_reached and is_last) or is_final
        fit = Spectra(state, prior, state.h, linear, run.history, settled, excess)
        if settled or step == _MOST_STEPS - 1:
            break
        variances, healthy = linear.evidence.variances, fit.healthy(linear.evidence)
        fit = linear = None  # or the next step would take twice the memory
    fit = replace(fit, h=data.with_series(state))
    if settled and excess > _EXCESS_LEVEL:  # what the model leaves is noise to every test of it
        whitening = data.whitening(residual, 1.0)[0]
        linear = LinearFit(jacobians, residual, state.x, (mean, terms), whitening, variances)
        return replace(fit, linear=linear)
    return fit


def _descended(
    state: State, linear: LinearFit, data: "_Rows", trust: float
) -> tuple[State, float, bool]:
    """Make a damped step, and correct it for what was not linear, with the same Jacobians.

    Returns the best state, the next trust, and whether that state fits as well as the linear model
    promises, or as the noise allows.
    """
    first, share, white = state, trust, linear.whitened(data.residual(state))
    best, last, values = (np.sum(white**2), state), np.inf, white.size
    for count in range(1, _TRIALS + 1):
        target, promised = linear.step(data.residual(state), state.x, share)
        length = _reach(state, target)
        state = replace(state, x={n: x + length * (target[n] - x) for n, x in state.x.items()})
        misfit = np.sum(linear.whitened(data.residual(state)) ** 2)
        if misfit < max((1 + _SETTLED_SHARE) * promised, _NOISE_LEVEL * values):
            return state, min(trust * (2 if count == 1 else 1), 1), True
        best = min(best, (misfit, state), key=lambda each: each[0])
        if count == 1:  # the corrections leave alone what the data hardly determine
            share, trust = share / 3, trust / (3 if state is not best[1] else 1)
        if misfit > last / 1.5:
            if best[1] is not first:
                break
            state, share, misfit = first, share / 3, np.inf
        last = misfit
    return best[1], trust, False


class _Rows:
    """The data of all frequencies, in rows where the errors of the device are white.

    Attributes:
        T: (rows, pairs) takes a transfer matrix to those rows.
        t: (F, rows) the data in them. Each part's noise has the variance F.
        factors: (F,) ln of the sweep's factors.
        by_couplings: (F, rows, count) the effect of each of the unknown couplings.
    """

    def __init__(self, sweep: Sweep, calibration: Calibration) -> None:
        system, count, correction = calibration.system, len(sweep.frames), calibration.correction
        variances = {name: calibration.variances[name] / count for name in _DEVICE}
        variances["series"] = _SERIES**2 / count
        errors = {name: calibration.errors[name] for name in variances}
        variances["noise"] = (instrument_noise(calibration) / calibration.settings["noise"]) ** 2
        root = linalg.cholesky(covariance(len(system.t), errors, variances), lower=True)
        departures = sweep.corrected(calibration) + correction.offset
        t = system.t + system.project(departures)[0]
        self._values, self._y = system.values, system.values.y + system.values.weighted(departures)
        self.T, self.t = (
            linalg.solve_triangular(root, each, lower=True) for each in (system.T, t.T)
        )
        self.t, self.factors = self.t.T, np.log(sweep.factors + 0j)
        close = linalg.solve_triangular(root, calibration.errors["neighbours"].factor, lower=True)
        self.by_couplings = np.broadcast_to(close.astype(np.complex64), (count, *close.shape))
        self.raw, self.is_complex = (system.T, t), np.iscomplexobj(t)

    def residual(self, state: State) -> Array:
        """Give the (F, rows) data less the state's prediction."""
        return self.t - state.h @ self.T.T - (self.by_couplings[0] @ state.x["couplings"]).T

    def with_series(self, state: State) -> Array:
        """Give a state's (F, pairs) prediction, with the best series errors at each frequency.

        Those are fitted to all values, since the rows of many electrodes show only a part of them.
        """
        changes, times = [], self._values.times
        for at, h, y in zip(state.solved, state.h, self._y, strict=True):
            left = y - times(h[:, None])[:, 0]
            changes.append(at.by_contacts @ np.linalg.lstsq(times(at.by_contacts), left, 1e-6)[0])
        return state.h + np.array(changes)

    def excess(self, residual: Array) -> float:
        """Give the variance of a residual over that of the noise."""
        return float(np.mean(self._parts(residual) ** 2) / len(self.t))

    def whitening(self, residual: Array, aim: float) -> tuple[Array, bool]:
        """Whiten the noise, or `aim` times the residual where that is larger.

        An error that all frequencies share then leaves their differences alone. The second value
        says whether the noise that is whitened is final.
        """
        parts, noise = self._parts(residual), len(self.t)
        values, vectors = np.linalg.eigh(aim**2 * parts @ parts.T / parts.shape[1])
        least = max(noise, _SHARED_ERROR_SPREAD**2 * values[-1])
        return (vectors / np.sqrt(np.maximum(values, least))).T, bool(values[-1] < 2 * noise)

    def _parts(self, residual: Array) -> Array:
        return parts_of(residual, axis=0) if self.is_complex else residual.real


def _start(
    body: SkinnedBody, data: _Rows, calibration: Calibration, expected: SpectrumPrior
) -> State:
    """Choose a start with skin or without, whichever better explains the change with frequency.

    Its level and its contacts are fitted to first order, at each frequency.
    """
    x, level = body.zeros(len(data.t)), np.log(calibration.background)
    x["couplings"] = np.zeros(data.by_couplings.shape[::-2], complex)
    library = [expected.tissue(name, level + data.factors).mean for name in body.names]
    x["tissues"] += mean_level(np.array(library) - data.factors)[:, None]
    bare = State(body, x, calibration.measurements.drive, data.is_complex)
    good = _GOOD_CONTACT * electrode_widths(body.mesh).mean() / calibration.background
    skin = expected.skin.mean(axis=0) - data.factors - bare.skin
    starts = []
    for layer, Z in (0 * skin, geometric_mean(calibration.start.contact_impedance)), (skin, good):
        own = {"skin": x["skin"] + (layer if data.is_complex else layer.real)}
        own["contacts"] = x["contacts"] + np.log(Z)
        starts.append(_scaled(replace(bare, x=x | own), data, layer is skin))
    (left_without, without), (left, skinned) = starts
    # Contacts can mimic a skin almost wholly, so a tie goes to a skin of about the usual impedance.
    is_usual = (skinned.x["skin"] - skin)[0, 0].real < 1
    return skinned if left < (_START_MISFIT_RATIO if is_usual else 1) * left_without else without


def _scaled(state: State, data: _Rows, has_skin: bool) -> tuple[float, State]:
    """Give what a state leaves of the data's change with frequency, and that state scaled to fit.

    The tissues are scaled to what passes between the electrodes, with each contact left free. What
    resists in series with an electrode is then scaled to the rest: the skin, or else the contacts.
    """
    body, (T, values), left = state.body, data.raw, []
    x, sign = {name: each.copy() for name, each in state.x.items()}, SIGNS[state.drive]
    depths = body.mesh.clearance(body.mesh.centers) / body.mesh.size
    inward = body.averaging @ -np.expm1(-depths / _RIM)
    in_cells = np.pad(inward[body.patch], (0, len(body.layer_patch)))
    in_skin = 1.0 * (np.arange(len(in_cells)) >= len(body.patch))

    def fit(columns: list[Array], t: Array) -> Array:
        return np.linalg.lstsq(state.gain * (T @ np.column_stack(columns)), t, 1e-9)[0] + 0j

    frames = list(zip(state.solved, values, strict=True))
    amounts = np.array([fit([at.h, at.along(in_cells), at.by_contacts], t) for at, t in frames])
    deep = np.clip(np.mean(amounts[:, 1] / amounts[:, 0]).real, -1, 1)
    x["patches"] += deep * (inward - body.beneath @ inward)[:, None]
    for index, (at, t) in enumerate(frames):
        h = at.h + deep * at.along(in_cells)
        by_series = -at.along(in_skin) if has_skin else at.by_contacts.sum(axis=1)
        gain = fit([h, at.by_contacts], t)[0]
        series = fit([by_series], rest := t - state.gain * gain * (T @ h))[0]
        left.append(rest - state.gain * series * (T @ by_series))
        factor, growth = sign * np.log(gain), 1 + series / gain
        growth = np.log(max(growth.real, 0.3) + 1j * growth.imag)
        x["tissues"][:, index] += factor
        x["contacts"][:, index] -= factor
        if has_skin:
            x["skin"][:, index] -= growth
        else:
            x["contacts"][:, index] += growth.real + 1j * np.clip(growth.imag, -MAX_PHASE, 0)
    return float(np.sum(np.abs(left - np.mean(left, axis=0).real) ** 2)), replace(state, x=x)


def _reach(state: State, target: Unknowns) -> float:
    """Give the fraction of the step to the `target` over which the linear model is trusted."""
    steps = {name: np.abs(target[name] - each).max() for name, each in state.x.items()}
    moves = max(steps.pop(name) for name in GEOMETRY[:2]) / state.body.spacing
    return 1 / max(1, max(steps.values()) / _REACH[0], moves / _REACH[1])
