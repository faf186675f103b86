"""The change of ln σ since a reference, as a linear Gaussian model of the change in the values.

Each value is taken over its gain, the ratio of the reference to the model (normalized differences).
That cancels the device's gains, and most of an outline that is off.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from eitopt.arrays import Array
from eitopt.calibration import uniform
from eitopt.calibration.sensitivity import Sensitivity
from eitopt.calibration.shape import small_bends
from eitopt.forward.model import Model
from eitopt.geometry import deformation
from eitopt.geometry.mesh import Mesh
from eitopt.inference.prior import field_of, prior
from eitopt.measurements import transfer
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.system import Values
from eitopt.measurements.uniform import dephased
from eitopt.operators import orthonormal
from eitopt.problems.control import Control

_LENGTH = 0.035  # of the prior's correlation, over the body's size
# The prior's width goes with this power of one over the sensitivity. Less draws objects outward and
# blurs them; more moves them inward.
_WEIGHTING = 0.45
_BAD = 10  # the χ² for each of an electrode's values, past which it may be bad
# How far the electrodes and the outline move, over the body's size, for a change of 1 in ln σ.
_MOVEMENT = 0.1
# What the linear model misses of each value's change: always, and for each part of the reference
# that the model misses. A chest's lungs and outline change its Jacobian as they change its values.
_NONLINEAR, _UNLIKE = 0.03, 3.0


class Changes:
    """The model about one reference. Its rows are the values that are used, without their ground.

    Attributes:
        used: (p, k) which values those are.
        gains: (n,) complex where the reference is.
        common: The usual one.
        wild: (n,) which values are nothing like the model's.
        modelled: (n,) the values of the body that stands for the reference.
        jacobian: (n, c) by ln σ.
        touches: (m, n) whether each value involves each electrode, in a drive or a channel of a
            few.
    """

    def __init__(self, mesh: Mesh, reference: Measurements, profile: Any = 1.0) -> None:
        present = np.isfinite(reference.measured)
        driven = (reference.imposed != 0) @ (reference.channels != 0).T
        # Contacts drift, and amplifiers clip there: those values count only if they are the most.
        self.used = used = (
            present & ~driven if (driven & present).sum() < present.sum() / 2 else present
        )
        self._mesh, self._data = (
            mesh,
            reference.replace(measured=np.where(used, reference.measured, np.nan)),
        )
        real = dephased(self._data)[1] if np.iscomplexobj(reference.measured) else self._data
        if (transfer.predict(real, Model(mesh, 0.01).conductance(profile)) * real.measured)[
            used
        ].sum() < 0 and real is not self._data:
            real = real.replace(measured=-real.measured)  # an instrument's phase may be any
        body = uniform.rough_fit(mesh, real, None, profile)
        if (driven & used).any():
            body = uniform.close_fit(real, body, fit_contacts=True, tolerance=0.03)
        self._at = Sensitivity(body.model, Control(body.conductivity), reference.drive)
        self._A = Values(real, 1.0 * used).A
        self.jacobian, self.modelled = self._at.by_cells(self._A), self._A @ self._at.h
        self.common, self.gains, self.wild = _gains(
            self.ungrounded(reference.measured), self.modelled
        )
        rows, columns = np.nonzero(used)
        few = [
            (each != 0) & (np.count_nonzero(each, axis=1) <= 2)[:, None]
            for each in (reference.imposed, reference.channels)
        ]
        self.touches = (few[0][rows] | few[1][columns]).T

    def ungrounded(self, values: Array) -> Array:
        """(..., n) of (..., p, k) values."""
        return transfer.without_ground(self._data, values, 1.0 * self.used)[..., self.used]

    @cached_property
    def cross(self) -> Array:
        """(c, n) Γ Jᵀ, for a prior Γ of about 1 that is wider where the data see less."""
        mesh, J = self._mesh, self.jacobian
        seen = np.linalg.norm(J / self.sizes[:, None], axis=0) / mesh.volumes
        widths = (seen / mesh.quantile(seen, 0.5)).clip(0.1) ** -_WEIGHTING
        field = field_of(prior("matern", length=_LENGTH * mesh.size), mesh)
        return widths[:, None] * field.times((J * widths).T)

    @cached_property
    def signal(self) -> Array:
        """(n, n) J Γ Jᵀ."""
        return self.jacobian @ self.cross

    @cached_property
    def errors(self) -> Array:
        """(n, n) what comes with such a change: movement, contacts, and the model's error."""
        mesh, at = self._mesh, self._at
        moves = np.concatenate([deformation.slides(mesh), small_bends(mesh)], axis=2)
        F = self._A @ np.hstack([_MOVEMENT * at.by_moves(moves), at.by_contacts])
        return F @ F.T + (_NONLINEAR + _UNLIKE * self.misfit) ** 2 * np.diag(self.signal.diagonal())

    @property
    def reciprocal(self) -> Array:
        """(n, n) the projector on the values that some body could give."""
        basis = orthonormal(self._A)
        return basis @ basis.T

    @property
    def misfit(self) -> float:
        """The usual fraction by which a value of the reference is off the model's."""
        logs = np.log(np.abs(self.gains))
        return float(np.median(np.abs(logs - np.median(logs))))

    @property
    def sizes(self) -> Array:
        """(n,) of the modelled values, but not near zero."""
        return np.hypot(self.modelled, np.median(np.abs(self.modelled)) / 2)


def bad_electrodes(changes: Changes, rows: Array, covariance: Array, kept: Array) -> list[int]:
    """Those whose values contradict the others that are `kept` in the (frames, n) `rows`.

    It is leave-one-electrode-out cross-validation: one is bad if it holds most of χ², and far more
    for each value than the others do.
    """
    kept, bad = kept.copy(), list[int]()
    for _ in range(len(changes.touches) // 4):
        precision = linalg.inv(covariance[np.ix_(kept, kept)])
        alpha = rows[:, kept] @ precision
        total, own = np.vdot(alpha, rows[:, kept]), changes.touches[:, kept]
        drops = np.array(
            [
                np.vdot(
                    alpha[:, each].T,
                    np.linalg.solve(precision[np.ix_(each, each)], alpha[:, each].T),
                )
                for each in own
            ]
        )
        worst, count = int(drops.argmax()), own[drops.argmax()].sum()
        usual = np.median(drops[own.any(axis=1)]) if own.any() else np.inf
        if not (drops[worst] > max(_BAD * count * len(rows), total / 3, 2 * usual)):
            break
        bad.append(worst)
        kept &= ~changes.touches[worst]
    return bad


def _gains(measured: Array, modelled: Array) -> tuple[Any, Array, Array]:
    """The common ratio; each value's own, unless it is near zero or wild; and which are wild."""
    ratios, sizes = measured / np.where(modelled, modelled, 1), np.abs(modelled)
    large = ratios[sizes >= np.median(sizes)]
    common = np.median(large.real) + (1j * np.median(large.imag) if np.iscomplexobj(large) else 0)
    near_zero = max(np.median(sizes) - 10 * sizes.min(), 0.1 * np.median(sizes))
    own = 1 + (ratios / common - 1) * sizes**2 / (sizes**2 + near_zero**2)
    wild = ~((own.real > 0.1) & (np.abs(own) < 10))
    return common, common * np.where(wild, 1, own), wild
