"""What a problem must be, and sums of problems."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from eitopt import registry
from eitopt.arrays import Array, geometric_mean, positive
from eitopt.errors import EitError
from eitopt.forward.model import Model, solve_forward
from eitopt.measurements import transfer
from eitopt.measurements.measurements import Measurements, check_match
from eitopt.measurements.uniform import uniform_admittivity
from eitopt.operators import linear_operator, product, stacked_rows
from eitopt.problems.blocks import Block, default_block
from eitopt.problems.control import Control, blocks_of, filled


class Problem(ABC):
    """A cost with its gradient. A subclass sets `model` and `measurements`, and defines both.

    Problems on one mesh add, and take positive factors: `fit + 0.5 * other` is a problem.

    Attributes:
        model: The forward model.
        measurements: The data.
        unknowns: The blocks of `Control` that a run varies. By default the conductivity.
        given: The values of what a control leaves out, from which the unknowns start too.
        variance: The cost of one value that is off by its standard deviation. The regularizers'
            default weights follow it, and take 1 for None, as suits a χ².
        noise_cost: The cost that the data's error alone gives, or None if that is not known.
        has_residuals: Whether it gives `residuals` and `jacobian`, as a `LeastSquares` does.
    """

    model: Model
    measurements: Measurements
    unknowns: tuple[str, ...] = ("conductivity",)
    given: Control = Control()
    variance: float | None = None
    noise_cost: float | None = None
    has_residuals: bool = False

    __array_ufunc__ = None  # so that a NumPy number times a problem comes to `__rmul__`

    @abstractmethod
    def cost(self, control: Control) -> float:
        """Give the cost at `control`, in the problem's own units."""

    @abstractmethod
    def gradient(self, control: Control) -> Control:
        """Give the cost's partial derivatives by the unknowns, in the unknowns' shapes."""

    def block_of(self, name: str, start: Control) -> Block:
        """Say how a run varies an unknown other than the conductivity, and within what bounds."""
        return default_block(name, start, self.model.mesh)

    def completed(self, control: Control) -> Control:
        """Complete a `control` with `given` and with the model's contact impedances."""
        if not isinstance(control, Control):
            raise EitError(f"a problem takes a Control, not {type(control).__name__}")
        contacts = Control(contact_impedance=self.model.contact_impedance)
        return filled(filled(control, self.given), contacts)

    def best_constant(self) -> Any:
        """Give the uniform conductivity in S/m that fits most of the data. A run starts from it."""
        return uniform_admittivity(self.model, self.measurements)

    def warm_start(self, start: Control) -> Control | None:
        """Give better starting values for unknowns that follow from the starting conductivity."""
        return None

    def voltages_at(self, control: Control) -> Array:
        """Give the voltages in V that a result reports: the unknown ones, or else the model's."""
        control, data = self.completed(control), self.measurements
        if control.voltages is not None:
            return np.array(control.voltages)
        if data.drive == "voltage":
            return data.voltages
        solution = solve_forward(self.model, control.conductivity, control.contact_impedance)
        return transfer.predict(data, solution.conductance)

    def __add__(self, other: Any) -> "Problem":
        if isinstance(other, Problem):
            return Sum([*terms_of(self), *terms_of(other)])
        return self if isinstance(other, int) and not other else NotImplemented  # as `sum` starts

    __radd__ = __add__

    def __mul__(self, factor: Any) -> "Problem":
        if not isinstance(factor, Real):
            return NotImplemented
        factor = positive(factor, "a problem's factor", or_zero=True)
        return Sum([(factor * weight, term) for weight, term in terms_of(self)])

    __rmul__ = __mul__


def problem(name: str, *arguments: Any, **options: Any) -> Problem:
    """Build a registered problem: `I`, `J`, `K`, `fit`, `robust`, `kohn-vogelius` or a plugin's."""
    built = registry.build("problem", name, *arguments, **options)
    check_problem(built)
    return built


def check_problem(problem: Any, *, with_data: bool = True) -> None:
    """Refuse what lacks a part of a problem."""
    name = type(problem).__name__
    if not isinstance(problem, Problem):
        raise EitError(f"the first argument must be a problem, not {name}")
    if not isinstance(getattr(problem, "model", None), Model):
        raise EitError(f"{name} must set `model` to a Model")
    if with_data:
        if getattr(problem, "measurements", None) is None:
            raise EitError(f"{name} must set `measurements`")
        check_match(problem.model.mesh, problem.measurements)
    unknowns: Any = problem.unknowns
    if isinstance(unknowns, str) or not unknowns or len(set(unknowns)) < len(unknowns):
        raise EitError(f"the unknowns of {name} must be a tuple of names, not {unknowns!r}")


def gradient_of(problem: Problem, control: Control) -> dict[str, Array]:
    """Give the problem's gradient by block, checked to be whole and finite."""
    gradient, name = problem.gradient(control), type(problem).__name__
    if not isinstance(gradient, Control):
        raise EitError(f"{name}.gradient must return a Control, not {type(gradient).__name__}")
    parts = blocks_of(gradient)
    for unknown in problem.unknowns:
        if unknown not in parts:
            raise EitError(f"{name}.gradient has no derivative by the unknown {unknown!r}")
        if not np.isfinite(parts[unknown]).all():
            raise EitError(f"{name}.gradient is not finite in its {unknown}")
    return {unknown: np.asarray(parts[unknown]) for unknown in problem.unknowns}


def terms_of(problem: Problem) -> Sequence[tuple[float, Problem]]:
    """Give the weights and the terms of a sum, or of a problem alone."""
    return problem.terms if isinstance(problem, Sum) else [(1.0, problem)]


def frequencies_of(problem: Problem) -> Array:
    """Give the (F,) frequencies in Hz that a problem's data state, in ascending order."""
    frames = (getattr(term, "measurements", None) for _, term in terms_of(problem))
    return np.unique([each.frequency for each in frames if each and (each.frequency or 0) > 0])


def has_complex_data(problem: Problem) -> bool:
    """Tell whether any term's data are complex."""
    frames = (getattr(term, "measurements", None) for _, term in terms_of(problem))
    return any(each and np.iscomplexobj(each.measured) for each in frames)


class Sum(Problem):
    """A weighted sum of problems on one mesh, which share the unknowns of the same name.

    The first term with measurements gives the model, the data and the voltages of a result. Where
    the terms' data have F frequencies, the conductivity and the contacts may have a row for each.
    """

    def __init__(self, terms: Sequence[tuple[float, Problem]]) -> None:
        self.terms, problems = tuple(terms), [term for _, term in terms]
        for each in problems:
            check_problem(each, with_data=False)
        self._with_data = [each for each in problems if getattr(each, "measurements", None)]
        self._first = (self._with_data or problems)[0]
        self.model = self._first.model
        if self._with_data:
            self.measurements = self._first.measurements
        if not all(
            np.array_equal(each.model.mesh.centers, self.model.mesh.centers) for each in problems
        ):
            raise EitError("problems that are added must be on the same mesh")
        self.unknowns = tuple(dict.fromkeys(name for each in problems for name in each.unknowns))
        starts = {
            name: vars(self._owner(name).completed(Control())).get(name) for name in self.unknowns
        }
        self.frequencies = frequencies_of(self)
        if len(self.frequencies) > 1 and "contact_impedance" in starts:
            contacts = {self._row(each): each.model.contact_impedance for each in problems[::-1]}
            starts["contact_impedance"] = np.array([contacts[row] for row in sorted(contacts)])
        self.given = Control(**starts)
        self.has_residuals = all(each.has_residuals for each in problems)
        variances = [weight * each.variance for weight, each in terms if weight and each.variance]
        self.variance = variances[0] if variances else None
        floors = [each.noise_cost and weight * each.noise_cost for weight, each in terms]
        self.noise_cost = None if None in floors else float(np.sum(np.array(floors)))

    @property
    def constant(self) -> float:
        """The part of the terms' costs that is not the squares of their residuals."""
        return sum(weight * getattr(term, "constant", 0.0) for weight, term in self.terms)

    def cost(self, control: Control) -> float:
        return sum(weight * term.cost(own) for weight, term, own in self._each(control))

    def gradient(self, control: Control) -> Control:
        total: dict[str, Any] = dict.fromkeys(self.unknowns, 0.0)
        for weight, term, own in self._each(control):
            for name, part in gradient_of(term, own).items():
                if shape := self._spectral_shape(name, control):
                    part = np.outer(np.arange(shape[0]) == self._row(term), part)
                total[name] = total[name] + weight * part
        return Control(**total)

    def residuals(self, control: Control) -> Array:
        """Give the residuals of all the least-squares terms, one term after another."""
        return np.concatenate(
            [w**0.5 * term.residuals(own) for w, term, own in self._each(control)]
        )

    def jacobian(self, control: Control) -> Control:
        """Give the derivatives of `residuals`, an operator for each unknown."""
        rows = [
            (
                weight**0.5,
                len(term.residuals(own)),
                self._widened(term, term.jacobian(own), control),
            )
            for weight, term, own in self._each(control)
        ]
        return Control(
            **{
                name: stacked_rows([(root, count, by.get(name)) for root, count, by in rows])
                for name in self.unknowns
            }
        )

    def block_of(self, name: str, start: Control) -> Block:
        owner = self._owner(name)
        if name == "contact_impedance" and self._spectral_shape(name, start):
            return default_block(name, start, self.model.mesh)
        return owner.block_of(name, self._own(owner, start))

    def completed(self, control: Control) -> Control:
        return filled(control, self.given)  # each term has its own model's contacts

    def best_constant(self) -> Any:
        imaging = [each for each in self._with_data if "conductivity" in each.unknowns]
        return geometric_mean(np.array([each.best_constant() for each in imaging or [self._first]]))

    def warm_start(self, start: Control) -> Control | None:
        return self._first.warm_start(self._own(self._first, start))

    def voltages_at(self, control: Control) -> Array:
        owner = self._owner("voltages") if "voltages" in self.unknowns else self._first
        return owner.voltages_at(self._own(owner, control))

    def _owner(self, unknown: str) -> Problem:
        return next(term for _, term in self.terms if unknown in term.unknowns)

    def _own(self, term: Problem, control: Control) -> Control:
        """Give a term only its own unknowns, since it has no derivative by the others."""
        hidden = set(self.unknowns) - set(term.unknowns)
        seen = {
            name: value[self._row(term)] if self._spectral_shape(name, control) else value
            for name, value in blocks_of(self.completed(control)).items()
        }
        return term.completed(Control(**{n: v for n, v in seen.items() if n not in hidden}))

    def _row(self, term: Problem) -> int:
        """Give the index of a term's frequency, or 0 if it has none."""
        return int(np.searchsorted(self.frequencies, (*frequencies_of(term), 0)[0]))

    def _spectral_shape(self, name: str, control: Control) -> tuple[int, ...]:
        """Give the shape of a block that has a row for each frequency, and () for any other."""
        shape = np.shape(blocks_of(self.completed(control)).get(name, 0))
        mesh = self.model.mesh
        width = {"conductivity": len(mesh.cells), "contact_impedance": len(mesh.electrodes)}
        return shape if shape == (len(self.frequencies), width.get(name, 0)) else ()

    def _widened(self, term: Problem, jacobian: Control, control: Control) -> dict[str, Any]:
        """Widen a term's derivatives to all the rows of the blocks that vary with frequency."""

        def widened(part: Any, shape: tuple[int, ...]) -> Any:
            chosen = sparse.eye_array(
                shape[1], shape[0] * shape[1], k=self._row(term) * shape[1], format="csr"
            )
            return linear_operator(
                (part.shape[0], chosen.shape[1]),
                lambda steps: product(part, chosen @ steps),
                lambda v: chosen.T @ (part.T @ v),
                part.dtype,
            )

        return {
            name: widened(part, shape) if (shape := self._spectral_shape(name, control)) else part
            for name, part in blocks_of(jacobian).items()
        }

    def _each(self, control: Control) -> Iterator[tuple[float, Any, Control]]:
        return ((weight, term, self._own(term, control)) for weight, term in self.terms)
