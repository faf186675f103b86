"""A problem's unknowns as blocks of one vector, each with its own map to a field of `Control`."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from eitopt.arrays import Array, finite, per_electrode, positive, real
from eitopt.errors import EitError
from eitopt.forward.conductivity import eigenvalues, mean_eigenvalue, on_cells
from eitopt.geometry.mesh import Mesh, electrode_widths
from eitopt.optimize.parts import Map, Parameterization, Space
from eitopt.optimize.result import Result
from eitopt.problems.problem import Control, Problem, filled

_DEFAULT_RANGE = 1e3  # the default bounds are this factor below and above the start


def starting_control(problem: Problem, initial: Any) -> Control:
    """A full control from `initial`, with the problem's defaults for what it leaves out."""
    mesh, m = problem.model.mesh, len(problem.model.mesh.electrodes)
    if isinstance(initial, Result):
        initial = _from_result(initial, mesh)
    elif not isinstance(initial, Control):
        initial = Control(initial)
    varied = {name: getattr(initial, name) for name in problem.unknowns}
    start = filled(Control(**varied), problem.given)
    start = filled(start, Control(contact_impedance=problem.model.contact_impedance))
    conductivity = problem.best_constant() if start.conductivity is None else start.conductivity
    return Control(
        on_cells(mesh, conductivity),
        None if start.voltages is None else finite(start.voltages, "the initial voltages", (m,)),
        per_electrode(start.contact_impedance, "the initial contact_impedance", m),
    )


def control_of(result: Result) -> Control:
    """A result's conductivity and contacts."""
    return Control(result.conductivity, None, result.contact_impedance)


def search_space(mesh: Mesh, start: Array, bounds: tuple[float, float] | None) -> Space:
    """The conductivities within `bounds`, which by default are far around the start."""
    if bounds is None:
        extremes = eigenvalues(start)
        bounds = extremes.min() / _DEFAULT_RANGE, extremes.max() * _DEFAULT_RANGE
    lower, upper = (positive(bound, "bounds") for bound in finite(bounds, "bounds", (2,)))
    if lower >= upper:
        raise EitError(f"bounds must be (lower, upper), but {lower:g} is not below {upper:g}")
    return Space(mesh, np.clip(start, lower, upper) if start.ndim == 1 else start, lower, upper)


def conductivity_map(parameterization: Parameterization, space: Space) -> Map:
    """The parameterization's map, checked, with every vector spelled out."""
    mapping, name = parameterization.bind(space), type(parameterization).__name__
    if not isinstance(mapping, Map):
        raise EitError(f"{name}.bind must return a Map, not {type(mapping).__name__}")
    mapping = _spelled_out(mapping)
    conductivity = np.asarray(mapping.conductivity(mapping.start))
    expected = (conductivity.size, len(mapping.start))
    if on_cells(space.mesh, conductivity).shape != conductivity.shape:
        raise EitError(f"{name} must give a conductivity for each cell")
    if (shape := mapping.derivative(mapping.start).shape) != expected:
        raise EitError(f"the derivative of {name} must have shape {expected}, not {shape}")
    return mapping


def voltage_map(start: Array) -> Map:
    """Voltages of zero mean, in an orthonormal basis: no optimizer needs a constraint for it."""
    basis = linalg.helmert(len(start)).T
    return _spelled_out(
        Map(start=start @ basis, conductivity=lambda x: basis @ x, derivative=lambda x: basis)
    )


def contact_map(mesh: Mesh, start: Control) -> Map:
    """log Z, between a contact that the data cannot tell from none and an open circuit."""
    widths = electrode_widths(mesh)
    natural = np.log(widths / np.median(mean_eigenvalue(start.conductivity)))
    x = np.log(start.contact_impedance)
    return _spelled_out(
        Map(
            start=x,
            conductivity=np.exp,
            derivative=lambda x: np.diag(np.exp(x)),
            lower=np.minimum(natural - 14, x),
            upper=np.maximum(natural + 10, x),
        )
    )


def _spelled_out(mapping: Map) -> Map:
    start = np.atleast_1d(real(mapping.start, "a map's start"))

    def vector(value: Any, default: Any = None) -> Array:
        return np.broadcast_to(real(default if value is None else value, "a map"), start.shape)

    lower, upper = vector(mapping.lower), vector(mapping.upper)
    return replace(
        mapping,
        start=np.clip(start, lower, upper),
        lower=lower,
        upper=upper,
        scale=vector(mapping.scale),
        reach=vector(mapping.reach),
        mean=vector(mapping.mean, start),
        spread=vector(mapping.spread, mapping.scale),
    )


def _from_result(result: Result, mesh: Mesh) -> Control:
    old = result.mesh
    if old.dimension != mesh.dimension or len(old.electrodes) != len(mesh.electrodes):
        raise EitError(f"a result on {old} cannot start a run on {mesh}")
    conductivity = result.conductivity
    if not np.array_equal(old.centers, mesh.centers):
        conductivity = conductivity[KDTree(old.centers).query(mesh.centers)[1]]
    voltages = result.voltages if result.voltages.ndim == 1 else None
    return Control(conductivity, voltages, result.contact_impedance)
