"""The uneven body, and if asked its shape, that the data make likeliest.

The method is Gauss-Newton in the space of the data, as in an iterated Kalman filter. Each round
linearizes, estimates every variance by the marginal likelihood, and steps to the posterior's mean.
A step that made the data less likely halves those after it.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from eitopt.arrays import Array, geometric_mean
from eitopt.forward.model import Model
from eitopt.geometry import deformation
from eitopt.geometry.mesh import Mesh
from eitopt.inference.components import Component, overload
from eitopt.inference.evidence import Evidence, estimate_variances
from eitopt.inference.field import smooth_field
from eitopt.inference.sensitivity import Sensitivity
from eitopt.inference.shape import Outline
from eitopt.inference.span import span_of
from eitopt.inference.uniform import Body, body_of, rough_noise
from eitopt.measurements import transfer
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.system import System, Values
from eitopt.problems.control import Control
from eitopt.problems.fit import COMMON_SPREAD

_MOST_ROUNDS = 12  # what is left then goes to the model's errors, and to the warning of a poor fit
_MAX_STEP = 1.0  # in log σ and log Z
_MAX_STRAIN = 0.35  # of a cell in one step; at 1 it would fold
_SETTLED = 0.03  # of those


class FreeBody:
    """A smooth background about the body `start`, on a mesh that moves if `fit_geometry`."""

    def __init__(self, start: Body, *, fit_contacts: bool, fit_geometry: bool) -> None:
        self._start, self._fit_contacts = start, fit_contacts
        self._mesh, self._contacts = start.model.mesh, start.model.contact_impedance
        self._field = smooth_field(self._mesh)
        self._shape = _Shape(self._mesh) if fit_geometry else None
        self._level, self._xi = 0.0, np.zeros(self._field.modes.shape[1])
        self._variances: dict[str, Any] = {}

    def approach(self, data: Measurements, tolerance: float) -> Body:
        """Fit from afar, by reweighting: a value that is far off is far from linear, or wrong."""
        for _ in range(_MOST_ROUNDS):
            left = transfer.without_ground(
                data,
                data.measured - (now := self._body(data)).predicted,
                1.0 * np.isfinite(data.measured),
            )
            rough = data.replace(noise=rough_noise(data, now.predicted, left, tolerance))
            if self._step(*self._estimated(rough, model_error=False), 1.0) < 3 * _SETTLED:
                break
        return self._body(data)

    def fit(self, data: Measurements) -> Body:
        """Go on from there, under the data's own noise and the model's errors."""
        trust, score = 1.0, np.inf
        for _ in range(_MOST_ROUNDS):
            at, evidence = self._estimated(data, model_error=True)
            trust, score = trust / (2 if evidence.score > score + 1 else 1), evidence.score
            if self._step(at, evidence, trust) < _SETTLED:
                break
        if self._shape:
            self._mesh = _aligned(self._mesh, self._start.model.mesh)
        return self._body(data)

    def _body(self, data: Measurements) -> Body:
        return body_of(Model(self._mesh, self._contacts), self._conductivity(), data)

    def _conductivity(self) -> Array:
        return self._start.conductivity * np.exp(self._level + self._field.modes @ self._xi)

    def _estimated(self, data: Measurements, model_error: bool) -> tuple[Sensitivity, Evidence]:
        Z = self._contacts
        model = Model(self._mesh, geometric_mean(Z) if self._fit_contacts else Z)
        at = Sensitivity(model, Control(self._conductivity(), None, Z), data.drive)
        components = (
            at.model_errors(data)
            if model_error
            else {"overload": overload(data, at.solution.conductance)}
        )
        components |= at.contacts() if self._fit_contacts else {}
        components |= self._shape.components(at) if self._shape else {}
        system = System(Values(data), span_of(at, data, components), gains=True)
        components |= {"level": at.level(), **at.field(system, self._field, self._xi)}
        start = {
            name: each.restarted(self._variances.get(name)) for name, each in components.items()
        }
        evidence = estimate_variances(system, at.h, components, start)
        self._variances = evidence.variances
        return at, evidence

    def _step(self, at: Sensitivity, evidence: Evidence, trust: float) -> float:
        """Step toward Γ Jᵀ α for each prior Γ, and give the step's length over its maximum."""
        field, variances, Z = self._field, self._variances, self._contacts
        alpha, T = evidence.weighted_residual, evidence.system.T
        force = alpha @ T
        by_cells, by_contacts = alpha @ at.by_cells(T), force @ at.by_contacts
        level, contacts = by_cells.sum(), np.zeros(len(Z))
        xi = field.variances(variances) * (by_cells @ field.modes) - self._xi
        if self._fit_contacts:
            contacts += variances["contacts"] * (by_contacts - by_contacts.mean())
            contacts += COMMON_SPREAD**2 * by_contacts.sum() - np.log(
                Z / at.model.contact_impedance
            )
        size = np.abs(level + field.modes @ xi).max() / _MAX_STEP
        if self._shape:
            size = max(size, self._shape.propose(force, variances) / _MAX_STRAIN)
        length = trust / max(size, np.abs(contacts).max() / _MAX_STEP / 2, 1)
        self._level, self._xi = self._level + length * level, self._xi + length * xi
        self._contacts = Z * np.exp(np.clip(length * contacts, -_MAX_STEP, _MAX_STEP))
        self._mesh = self._shape.moved(length) if self._shape else self._mesh
        return length * size


class _Shape:
    """A mesh whose outline has bent, and whose electrodes have slid along it."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh, self._outline = mesh, Outline(mesh)
        self._bends = np.zeros(self._outline.velocities.shape[-1])
        self._slides = np.zeros(len(mesh.electrodes) * (mesh.dimension - 1))

    def components(self, at: Sensitivity) -> dict[str, Component]:
        """The priors of both, linearized here."""
        mesh = self._mesh
        boundary = np.concatenate([self._outline.velocities, deformation.slides(mesh)], axis=2)
        self._velocities = deformation.extended(mesh, boundary)
        J = at.by_moves(self._velocities, np.arange(len(mesh.points)))
        self._by_bends, self._by_slides = np.split(J, [len(self._bends)], axis=1)
        self._mean, self._root = self._outline.prior(self._bends)
        bent, slid = self._by_bends @ (self._bends - self._mean), self._by_slides @ self._slides
        return {
            "outline": Component(self._by_bends @ self._root, (1e-14, 1e-3, 1.0), bent),
            "slides": Component(self._by_slides, (1e-14, 1e-5, 1.0), slid),
        }

    def propose(self, force: Array, variances: Mapping[str, Any]) -> float:
        """Find the step to the posterior's mean, and give the largest strain of a cell in it."""
        bends = variances["outline"] * self._root @ (force @ self._by_bends @ self._root)
        slides = variances["slides"] * force @ self._by_slides
        self._step = np.append(self._mean + bends - self._bends, slides - self._slides)
        mesh, velocity = self._mesh, self._velocities @ self._step
        gradients = velocity[mesh.cells].mT @ deformation.slopes(mesh.points, mesh.cells)
        return float(np.linalg.norm(gradients, axis=(1, 2)).max())

    def moved(self, length: float) -> Mesh:
        """The mesh after that fraction of the step."""
        bends, slides = np.split(length * self._step, [len(self._bends)])
        self._bends, self._slides = self._bends + bends, self._slides + slides
        self._mesh = replace(
            self._mesh, points=self._mesh.points + length * self._velocities @ self._step
        )
        return self._mesh


def _aligned(mesh: Mesh, guess: Mesh) -> Mesh:
    """No data tell where a body stands: move it rigidly, its electrodes nearest the `guess`'s."""
    own, target = (each.electrode_centers for each in (mesh, guess))
    U, _, V = np.linalg.svd((own - own.mean(axis=0)).T @ (target - target.mean(axis=0)))
    U[:, -1] *= np.sign(np.linalg.det(U @ V))  # Kabsch's rotation, which is no reflection
    return replace(mesh, points=(mesh.points - own.mean(axis=0)) @ U @ V + target.mean(axis=0))
