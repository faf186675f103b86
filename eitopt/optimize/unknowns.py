"""Where a run starts, and the checked map from its vector to each unknown."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from eitopt.arrays import Array, finite, positive
from eitopt.errors import EitError
from eitopt.forward.conductivity import eigenvalues, mean_eigenvalue, on_cells
from eitopt.geometry.mesh import Mesh, carried
from eitopt.optimize.maps import Map, Parameterization, Space, spelled_out
from eitopt.optimize.polar import polar
from eitopt.optimize.result import Result
from eitopt.problems.blocks import Block
from eitopt.problems.control import STANDARD, Control, blocks_of, filled, further_blocks
from eitopt.problems.problem import Problem, has_complex_data

_DEFAULT_RANGE = 1e3  # the default bounds are this factor below and above the start
_DESCRIBED = "inclusions", "segmentation", "materials", "images"


class Multiple:
    """A parameterization with one unknown x, which multiplies the start by e^x."""

    def bind(self, space: Space) -> Map:
        return Map(
            start=np.zeros(1),
            conductivity=lambda x: space.start * np.exp(x),
            derivative=lambda x: sparse.csr_array(space.start.reshape(-1, 1) * np.exp(x)),
            lower=np.log(space.lower / space.scalar_start.min()),
            upper=np.log(space.upper / space.scalar_start.max()),
            scale=0.05,
        )


def starting_control(problem: Problem, initial: Any) -> Control:
    """Complete the unknowns that `initial` gives with the problem's defaults."""
    mesh = problem.model.mesh
    own, initial = isinstance(initial, Control), given_control(mesh, initial)
    if own:
        for name in further_blocks(initial).keys() - set(problem.unknowns):
            known = ", ".join(problem.unknowns)
            raise EitError(f"initial has a block {name!r}, and the unknowns are {known}")
    varied = {name: value for name, value in blocks_of(initial).items() if name in problem.unknowns}
    contacts = problem.given.contact_impedance
    if "contact_impedance" in varied and np.ndim(contacts) > 1:  # a row for each frequency
        varied["contact_impedance"] = varied["contact_impedance"] + np.zeros_like(contacts)
    start = problem.completed(Control(**varied))
    conductivity = problem.best_constant() if start.conductivity is None else start.conductivity
    start = filled(Control(on_cells(mesh, conductivity)), start)
    if has_complex_data(problem):  # then so are the unknowns
        values = {name: vars(start)[name] for name in STANDARD if name in problem.unknowns}
        return filled(
            Control(**{n: np.add(v, 0j) for n, v in values.items() if v is not None}), start
        )
    if "conductivity" in problem.unknowns and np.iscomplexobj(start.conductivity):
        raise EitError("a complex body needs complex data: give the measurements a frequency")
    return start


def control_of(result: Result) -> Control:
    """Gather a result's conductivity, contacts and further blocks into a `Control`."""
    return Control(_body(result), None, result.contact_impedance, **result.blocks)


def search_space(mesh: Mesh, start: Array, bounds: tuple[float, float] | None) -> Space:
    """Describe the conductivities within `bounds`, which by default are far around the start."""
    if np.iscomplexobj(start):
        start = mean_eigenvalue(start)
        return replace(search_space(mesh, np.abs(start), bounds), phase=np.angle(start))
    if bounds is None:
        extremes = eigenvalues(start)
        bounds = extremes.min() / _DEFAULT_RANGE, extremes.max() * _DEFAULT_RANGE
    lower, upper = (positive(bound, "bounds") for bound in finite(bounds, "bounds", (2,)))
    if lower >= upper:
        raise EitError(f"bounds must be (lower, upper), but {lower:g} is not below {upper:g}")
    return Space(mesh, np.clip(start, lower, upper) if start.ndim == 1 else start, lower, upper)


def conductivity_map(parameterization: Parameterization, space: Space) -> Map:
    """Give the parameterization's map, checked, and with every vector at its full length."""
    mapping, name = parameterization.bind(space), type(parameterization).__name__
    if not isinstance(mapping, Map):
        raise EitError(f"{name}.bind must return a Map, not {type(mapping).__name__}")
    mapping = spelled_out(mapping)
    conductivity = np.asarray(mapping.conductivity(mapping.start))
    expected = (conductivity.size, len(mapping.start))
    one = (
        conductivity[0]
        if conductivity.shape == (len(space.frequencies), len(space.start))
        else conductivity
    )
    if on_cells(space.mesh, one).shape != one.shape:
        raise EitError(f"{name} must give a conductivity for each cell")
    if (shape := mapping.derivative(mapping.start).shape) != expected:
        raise EitError(f"the derivative of {name} must have shape {expected}, not {shape}")
    if space.phase is None or np.iscomplexobj(conductivity):
        return mapping
    return polar(mapping, space, partial(conductivity_map, parameterization))


def check_description(mapping: Map) -> None:
    """Refuse a map that describes what a result cannot hold."""
    for key in set(mapping.describe(mapping.start) if mapping.describe else ()) - set(_DESCRIBED):
        raise EitError(
            f"the parameterization describes {key!r}, which a result cannot take from it; "
            f"it takes {', '.join(_DESCRIBED)}"
        )


def block_of(problem: Problem, name: str, start: Control) -> Block:
    """Give the problem's block for an unknown, checked, with every vector at its full length."""
    block = problem.block_of(name, start)
    if not isinstance(block, Block):
        raise EitError(f"block_of({name!r}) must return a Block, not {type(block).__name__}")
    block = spelled_out(block)
    expected = np.size(block.value(block.start)), len(block.start)
    if (shape := block.derivative(block.start).shape) != expected:
        raise EitError(
            f"the derivative of the block {name} must have shape {expected}, not {shape}"
        )
    return block


def conductivity_on(mesh: Mesh, result: Result) -> Array:
    """Carry a result's conductivity to the cells of a `mesh`, from the nearest of its own."""
    if result.mesh.dimension != mesh.dimension:
        raise EitError(f"a result on {result.mesh} cannot start a run on {mesh}")
    return carried(_body(result), result.mesh, mesh)


def _body(result: Result) -> Array:
    return result.conductivity if result.susceptivity is None else result.admittivity


def given_control(mesh: Mesh, initial: Any) -> Control:
    """Give the unknowns that a `Control`, a conductivity or a `Result` has on a `mesh`."""
    if not isinstance(result := initial, Result):
        return initial if isinstance(initial, Control) else Control(initial)
    if len(result.mesh.electrodes) != len(mesh.electrodes):
        raise EitError(f"a result on {result.mesh} cannot start a run on {mesh}")
    voltages = result.voltages if result.voltages.ndim == 1 else None
    return Control(
        conductivity_on(mesh, result), voltages, result.contact_impedance, **result.blocks
    )
