"""The change of ln σ since a frame, as a linear Gaussian model of the change in the values.

Each value's change is divided by its gain, the ratio of that frame's value to the model's. These
normalized differences cancel the device's gains, and most of an outline that is off.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from eitopt import limits
from eitopt.arrays import Array
from eitopt.calibration import faults, uniform, wiring
from eitopt.calibration.sensitivity import Sensitivity
from eitopt.calibration.shape import small_bends
from eitopt.errors import warn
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
# How far the electrodes and the outline move, over the body's size, for a change of 1 in ln σ.
_MOVEMENT = 0.1
# What the linear model misses of each value's change: always, and for each part of the frame that
# the model misses. A chest's lungs and outline change its Jacobian as they change its values.
_LEAST_ERROR, _ERROR_PER_MISFIT = 0.03, 3.0
_ERROR_LENGTH = 0.25  # of the body's size: electrodes this near to each other see similar changes


class Changes:
    """The model about one frame. Its n *rows* are the normalized changes of the values in use.

    Args:
        mesh: The body.
        frame: What the changes count from.
        profile: (c,) the body's conductivity over its level, or 1.
        planned: (p, k) the values that the device should give. An electrode that has none of its
            own in the frame still gets rows, so that they can be estimated from the others.

    Attributes:
        used: (p, k) which values have a row.
        base: (n,) the frame's values, and NaN where it lacks one.
        gains: (n,) complex where the frame is.
        common: The usual gain.
        wild: (n,) which of the frame's values are missing, or nothing like the model's.
        modelled: (n,) the values of the body that stands for the frame.
        jacobian: (n, c) by ln σ.
        touches: (m, n) whether each row involves each electrode, in a drive or a channel of a few.
        grounds: (n, g) what the unknown potential of each pattern's ground adds to the rows.
    """

    def __init__(
        self, mesh: Mesh, frame: Measurements, profile: Any = 1.0, planned: Any = True
    ) -> None:
        self.used, self.touches = _used(frame, planned)
        count = int(self.used.sum())
        limits.check_memory(8.0 * count * (6 * len(mesh.cells) + 16 * count))
        data = frame.replace(measured=np.where(self.used, frame.measured, np.nan))
        body, signs = _body(mesh, data, profile)
        self._mesh, self._data, weights = body.model.mesh, data, 1.0 * self.used
        self._at = Sensitivity(body.model, Control(body.conductivity), frame.drive)
        self._A = Values(data.replace(measured=np.where(self.used, 0.0, np.nan)), weights).A
        self.jacobian, self.modelled = self._at.by_cells(self._A), self._A @ self._at.h
        self.base, self._signs = data.measured[self.used], signs[self.used]
        own = transfer.without_ground(data, data.measured, 1.0 * np.isfinite(data.measured))
        self._own = self._signs * np.nan_to_num(own[self.used])
        self.common, gains, self.wild = _gains(self._own, self.modelled)
        self.gains = self._signs * gains
        held, fit = transfer.ground(data, weights)
        patterns, channels = np.nonzero(self.used)
        is_own = np.equal.outer(patterns, np.flatnonzero(fit.any(axis=1)))
        self.grounds = is_own * (held[channels] / self.gains)[:, None]
        self._by_ground = is_own * (fit[self.used] * self.gains)[:, None]

    def rows(self, values: Array) -> Array:
        """Give the (frames, n) rows of (frames, p, k) values. They still hold the grounds."""
        return (values[:, self.used] - self.base) / self.gains

    def ungrounded(self, rows: Array) -> Array:
        """Take the grounds out of (frames, n) rows."""
        return rows - rows @ self._by_ground @ self.grounds.T if self.grounds.size else rows

    def ratios(self, rows: Array) -> Array:
        """Give the values of (frames, n) rows over those of the model's frame, or else 1."""
        own = self._own / self._signs
        return (1 + self.ungrounded(rows) * (self.gains / np.where(own, own, np.inf))).real

    @property
    def own(self) -> Array:
        """The (n,) frame's values without their grounds, over the usual gain."""
        return (self._own / self.common).real

    @cached_property
    def cross(self) -> Array:
        """The (c, n) matrix Γ Jᵀ, for a prior Γ of about 1 that is wider where data see less."""
        mesh, J = self._mesh, self.jacobian
        seen = np.linalg.norm(J / self.sizes[:, None], axis=0) / mesh.volumes
        widths = (seen / mesh.quantile(seen, 0.5)).clip(0.1) ** -_WEIGHTING
        field = field_of(prior("matern", length=_LENGTH * mesh.size), mesh)
        return widths[:, None] * field.times((J * widths).T)

    @cached_property
    def signal(self) -> Array:
        """The (n, n) covariance J Γ Jᵀ of the body's signal."""
        return self.jacobian @ self.cross

    @cached_property
    def nuisances(self) -> Array:
        """The (n, n) covariance from electrodes that move and contacts that vary with a change."""
        mesh, at = self._mesh, self._at
        moves = np.concatenate([deformation.slides(mesh), small_bends(mesh)], axis=2)
        F = self._A @ np.hstack([_MOVEMENT * at.by_moves(moves), at.by_contacts])
        return F @ F.T

    def errors(self, sound: Array) -> Array:
        """Give the (n, n) covariance of all errors, as the (n,) `sound` values show them."""
        logs = np.log(np.abs(self.gains[sound]))
        misfit = np.median(np.abs(logs - np.median(logs)))
        return self.nuisances + (_LEAST_ERROR + _ERROR_PER_MISFIT * misfit) ** 2 * np.diag(
            self.signal.diagonal()
        )

    @property
    def smooth(self) -> Array:
        """The (n, n) covariance of rows whose relative changes vary smoothly over the surface.

        It knows nothing of the body's inside, and so holds for a chest that is unlike the model.
        """
        places, data = self._mesh.electrode_centers, self._data
        apart = cdist(places, places) / (_ERROR_LENGTH * self._mesh.size)
        near, (patterns, channels) = (1 + apart) * np.exp(-apart), np.nonzero(self.used)
        drives, senses = (
            np.abs(each) / np.abs(each).sum(axis=1, keepdims=True)
            for each in (data.imposed[patterns], data.channels[channels])
        )
        mutual = drives @ near @ senses.T  # by reciprocity, a drive and a channel may change places
        relative = (drives @ near @ drives.T) * (senses @ near @ senses.T) + mutual * mutual.T
        return relative * np.outer(self.modelled, self.modelled)

    @cached_property
    def reciprocal(self) -> Array:
        """The (n, n) projector on the rows that some body could give."""
        basis = orthonormal(self._A)
        return basis @ basis.T

    @cached_property
    def clear(self) -> Array:
        """An (n,) mask of the modelled values that are far enough from zero to divide by."""
        return np.abs(self.modelled) > np.median(np.abs(self.modelled)) / 2

    @cached_property
    def sizes(self) -> Array:
        """The (n,) sizes of the modelled values, with a floor for those near zero."""
        return np.hypot(self.modelled, np.median(np.abs(self.modelled)) / 2)


def _used(frame: Measurements, planned: Any) -> tuple[Array, Array]:
    """Find which values are in use, and which electrodes each of them touches."""
    present, driven = np.isfinite(frame.measured), (frame.imposed != 0) @ (frame.channels != 0).T
    # Contacts drift, and amplifiers clip there: those values count only if they are the most.
    wanted = ~driven | ((driven & present).sum() >= present.sum() / 2)
    drives, senses = (
        (each != 0) & (np.count_nonzero(each, axis=1) <= 2)[:, None]
        for each in (frame.imposed, frame.channels)
    )
    used = present & wanted
    absent = ~(used.any(axis=1) @ drives | used.any(axis=0) @ senses)
    used |= wanted & planned & np.logical_or.outer(drives @ absent, senses @ absent)
    patterns, channels = np.nonzero(used)
    return used, (drives[patterns] | senses[channels]).T


def _body(mesh: Mesh, data: Measurements, profile: Any) -> tuple[uniform.EmptyBody, Array]:
    """Fit a body to a frame, and give the (p, k) factors that mend the frame's signs.

    If cables are swapped, the body's mesh has its electrodes in the order of the cables.
    """
    real = dephased(data)[1] if np.iscomplexobj(data.measured) else data
    if real is not data:  # an instrument's phase may be any
        typical = transfer.predict(real, Model(mesh, 0.01).conductance(profile))
        real = real.replace(measured=np.sign(np.nansum(typical * real.measured)) * real.measured)
    real, messages = wiring.with_signs(mesh, real), list[str]()
    body = uniform.rough_fit(mesh, real, None, profile)
    cables = uniform.rewired(faults.alive(real, body.predicted, []), body, None, messages)[2]
    for message in messages:
        warn(message)
    if messages:
        mesh = replace(mesh, electrodes=tuple(mesh.electrodes[n] for n in np.argsort(cables)))
        real = wiring.with_signs(mesh, real)
        body = uniform.rough_fit(mesh, real, None, profile)
    if ((real.imposed != 0) @ (real.channels != 0).T & np.isfinite(real.measured)).any():
        body = uniform.close_fit(real, body, fit_contacts=True, tolerance=0.03)
    return body, wiring.signs_on(mesh, data)


def _gains(measured: Array, modelled: Array) -> tuple[Any, Array, Array]:
    """Give the common ratio of data to model, each value's own, and which ratios are wild.

    A value that is near zero or wild gets the common one.
    """
    ratios, sizes = measured / np.where(modelled, modelled, 1), np.abs(modelled)
    large = ratios[(sizes >= np.median(sizes)) & (measured != 0)]
    common = np.median(large.real) + (1j * np.median(large.imag) if np.iscomplexobj(large) else 0)
    near_zero = max(np.median(sizes) - 10 * sizes.min(), 0.1 * np.median(sizes))
    own = 1 + (ratios / common - 1) * sizes**2 / (sizes**2 + near_zero**2)
    judged = np.where(sizes > np.median(sizes) / 2, ratios / common, own)
    wild = ~((np.minimum(judged.real, own.real) > 0.1) & (np.abs(own) < 10))
    return common, common * np.where(wild, 1, own), wild
