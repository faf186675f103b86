"""The background on which an image lies, as a Gaussian prior on its log.

    conductivity = image · profile · exp(Φ ξ),    ξ ~ N(0, diag(Σ θ_k s_k)).

Φ holds the modes of all its parts. Each part has a spectrum s_k over them, and a variance θ_k that
is estimated. The coefficients ξ are the unknown "background" of a fit.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from eitopt.arrays import Array, Matrix, Operator
from eitopt.forward.conductivity import on_cells
from eitopt.geometry.mesh import Mesh
from eitopt.inference.evidence import Component, Limits
from eitopt.inference.smooth_field import smooth_field
from eitopt.operators import linear_operator, product
from eitopt.optimize.polar import MAX_PHASE
from eitopt.problems.blocks import Block
from eitopt.problems.control import Control, filled
from eitopt.problems.least_squares import Wrapper, shaped

# The limits of the variance in ln σ of each scale of a smooth field.
_SMOOTH_LIMITS = 1e-12, 1e-3, 9.0
# The limits of the variance of a profile's values. Tables of tissues differ by about a fifth.
_VALUE_LIMITS = 1e-8, 0.2**2, 1.0
# How closely in ln σ, as a mean over the body, the modes follow a given body.
_PROJECTION_ERROR = 0.003
_KNOTS = 12  # over the range of a profile's values, each with an error of its own
_NEGLIGIBLE = 1e-10  # the variance of a mode that is left out: far below any device's noise
# The prior of an uneven background: -2 log of its odds, with the choice among its scales; and the
# scale of a half-normal prior on its deviation in ln σ. Without the latter, a field that varies
# fiftyfold would pass for a background, and swallow a large object.
_UNEVEN_ODDS, _USUAL_VARIATION = 10.0, 0.3


@dataclass(frozen=True, eq=False)
class Background:
    """What is known of the background, and how it may differ from that.

    Attributes:
        mesh: The body.
        profile: (c,) the expected background over its level, or 1. Each of its values may be off.
        uneven: Whether it varies about that, as a smooth random field.
        phase: How much the body's phase varies, over how much its log magnitude does. 0 if real.
        objects: (1 + k, c) what some objects are expected to add to ln σ, and then k draws of
            that. The draws' scatter about the first row becomes part of the prior.
    """

    mesh: Mesh
    profile: Any = 1.0
    uneven: bool = False
    phase: float = 0.0
    objects: Array | None = None

    @cached_property
    def parts(self) -> tuple[Array, dict[str, tuple[Array, Limits]]]:
        """The (c, n) modes Φ, and each part's spectrum and limits by its name."""
        families: list[tuple[Array, Mapping[str, Array], Limits]] = []
        if np.ndim(self.profile):
            families.append(
                (_by_value(self.profile), {"background values": np.ones(_KNOTS)}, _VALUE_LIMITS)
            )
        if self.uneven:
            field = smooth_field(self.mesh)
            families.append((field.modes, field.spectra, _SMOOTH_LIMITS))
        if self.phase:
            families = [
                (
                    np.hstack([modes, 1j * self.phase * modes]),
                    {n: np.tile(s, 2) for n, s in own.items()},
                    limits,
                )
                for modes, own, limits in families
            ]
        if (draws := self.objects) is not None:
            spectrum = np.full(len(draws) - 1, 1 / (len(draws) - 1))
            families.append(((draws[1:] - draws[0]).T, {"objects": spectrum}, (1, 1, 1)))
        ends = np.cumsum([0, *(modes.shape[1] for modes, *_ in families)])
        spectra = {
            name: (np.pad(spectrum, (ends[index], ends[-1] - ends[index + 1])), limits)
            for index, (_, own, limits) in enumerate(families)
            for name, spectrum in own.items()
        }
        modes = [each for each, *_ in families] or [np.empty((len(self.mesh.cells), 0))]
        return modes[0] if len(modes) == 1 else np.hstack(modes), spectra

    def coefficients(self, control: Control) -> Array:
        """Give the coefficients ξ of a control, which may be from a fit with other parts."""
        given, size = vars(control).get("background", np.empty(0)), self.parts[0].shape[1]
        return np.pad(given[:size], (0, max(size - len(given), 0)))

    def nearest(self, body: Array) -> Control:
        """Give the uniform image and the ξ that come nearest to the (c,) conductivity of a body."""
        logs, shares = np.log(body / self.profile), self.mesh.volumes / self.mesh.volumes.sum()
        level, deviations = shares @ logs, np.sqrt(self.variances({}))
        modes = self.parts[0] * deviations
        weighted = modes.conj().T * (shares / _PROJECTION_ERROR**2)
        normal = (weighted @ modes).real + np.eye(len(deviations))
        white = np.linalg.solve(normal, (weighted @ (logs - level)).real)
        return Control(np.exp(level), background=white * deviations)

    def factor(self, control: Control) -> Array:
        """Give the (c,) background over its level, within the range that the model can solve."""
        logs = self.parts[0] @ self.coefficients(control)
        logs = logs if self.objects is None else logs + self.objects[0]
        return self.profile * np.exp(logs - logs.real + np.clip(logs.real, -9, 9))

    def under(self, control: Control) -> Control:
        """Multiply a control's image by this background, and keep its phase that of a conductor."""
        body = (on_cells(self.mesh, control.conductivity).T * self.factor(control)).T
        if np.iscomplexobj(body):
            body = np.abs(body) * np.exp(1j * np.clip(np.angle(body), -MAX_PHASE, MAX_PHASE))
        return filled(Control(body), control)

    def variances(self, estimates: Mapping[str, Any]) -> Array:
        """Give the (n,) variances of ξ, from the `estimates` so far of the parts' variances."""
        total = np.zeros(self.parts[0].shape[1])
        for name, (spectrum, limits) in self.parts[1].items():
            total += estimates.get(name, limits[1]) * spectrum
        return total

    def components(self, by_cells: Array, control: Control) -> dict[str, Component]:
        """Give each part's covariance component, for data whose Jacobian by ln σ is `by_cells`."""
        J, components = (by_cells @ self.parts[0]).real, dict[str, Component]()
        for name, (spectrum, limits) in self.parts[1].items():
            kept = spectrum > _NEGLIGIBLE * spectrum.max()
            moved = 0.0 if components else J @ self.coefficients(control)
            components[name] = Component(J[:, kept] * np.sqrt(spectrum[kept]), limits, moved)
        return components

    def penalty(self, estimates: Mapping[str, Any]) -> float:
        """Give -2 ln of the prior probability of a background that is as uneven as this."""
        if not self.uneven:
            return 0.0
        variance = sum(estimates[name] for name in smooth_field(self.mesh).spectra)
        return _UNEVEN_ODDS + variance / _USUAL_VARIATION**2


class OnBackground(Wrapper):
    """A `problem` whose conductivity multiplies a `background`, with these `variances` of ξ."""

    def __init__(self, problem: Any, background: Background, variances: Array) -> None:
        super().__init__(problem)
        self.background = background
        others = [name for name in problem.unknowns if name != "conductivity"]
        self.unknowns = ("conductivity", "background", *others)
        self.given = filled(Control(background=np.zeros(len(variances))), problem.given)
        active = np.union1d(np.flatnonzero(variances >= _NEGLIGIBLE), [variances.argmax()])
        self._deviations = np.sqrt(np.maximum(variances[active], _NEGLIGIBLE))
        self._selection = sparse.eye_array(len(variances), format="csr")[active]

    def block_of(self, name: str, start: Control) -> Block:
        if name != "background":
            return super().block_of(name, start)
        coloured = self._selection.T * self._deviations
        return Block(
            start=self._selection @ self.background.coefficients(start) / self._deviations,
            value=lambda x: coloured @ x,
            derivative=lambda x: coloured,
            spread=1.0,
            rank=4,  # as of a conductivity
        )

    def inner(self, control: Control) -> Control:
        """Give the control with the whole conductivity: the image times the background."""
        return self.background.under(self.completed(control))

    def gradient(self, control: Control) -> Control:
        control, whole = self.completed(control), self.inner(control)
        by = self.problem.gradient(whole)
        by_image = (by.conductivity.T * self.background.factor(control)).T
        by_logs = by.conductivity.ravel() @ by_cell_factors(whole.conductivity)
        by_modes = by_logs @ self.background.parts[0]
        return filled(Control(shaped(by_image, control.conductivity), background=by_modes), by)

    def jacobian(self, control: Control) -> Control:
        whole, modes = self.inner(control), self.background.parts[0]
        by, by_logs = self.problem.jacobian(whole), by_cell_factors(whole.conductivity)
        J, factor = by.conductivity, self.background.factor(self.completed(control))
        scaled = sparse.diags_array(np.repeat(factor, J.shape[1] // len(factor)))

        def chained(outer: Matrix, inner: Matrix) -> Operator:
            return linear_operator(
                (J.shape[0], inner.shape[1]),
                lambda steps: product(J, outer @ (inner @ steps)),
                lambda v: (J.T @ v) @ outer @ inner,
                np.result_type(J.dtype, factor),
            )

        by_image = chained(sparse.eye_array(J.shape[1]), scaled)
        return filled(Control(by_image, background=chained(by_logs, modes)), by)


def by_cell_factors(conductivity: Array) -> Matrix:
    """Give the sparse derivative of a flattened conductivity by a log factor on each cell."""
    spectrum = conductivity.ndim == 2  # whose first axis is the frequency
    columns: Array = np.indices(conductivity.shape)[int(spectrum)].ravel()
    return sparse.csr_array((conductivity.ravel(), columns, np.arange(len(columns) + 1)))


def _by_value(profile: Array) -> Array:
    """Give (c, knots) bumps over ln `profile`, so that the cells of one tissue err together."""
    logs = np.log(profile)
    knots, step = np.linspace(logs.min(), logs.max(), _KNOTS, retstep=True)
    bumps = np.exp(-(((logs[:, None] - knots) / max(step, 1e-9)) ** 2))
    return bumps / np.linalg.norm(bumps, axis=1, keepdims=True)
