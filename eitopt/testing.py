"""The contracts that plugins must keep, as tests that their authors can call.

Each raises an `AssertionError` that says what is wrong. They need no test framework.
"""

from functools import cache, partial
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import eitopt as eit
from eitopt import registry
from eitopt.forward.conductivity import eigenvalues
from eitopt.io.source import Source
from eitopt.optimize.composition import Composition
from eitopt.plugin import Map, Optimizer, Reader, Regularizer, Request, Space
from eitopt.studies.benchmark import run_method

__all__ = [
    "check_method",
    "check_optimizer",
    "check_parameterization",
    "check_prior",
    "check_problem",
    "check_reader",
    "check_regularizer",
]


def check_problem(part: Any, dimension: int = 2) -> None:
    """Check that a problem's gradient is exact, its residuals match its cost, and a run descends.

    `part` is a problem; or the name, class or function that makes one of a model and measurements.
    """
    problem = part
    if not isinstance(part, eit.Problem):
        make = partial(eit.problem, part) if isinstance(part, str) else part
        problem = make(_problem(dimension).model, _problem(dimension).measurements)
    composition, rng = Composition(problem), np.random.default_rng(0)
    for unknown in problem.unknowns:
        error = eit.kappa_test(problem, unknown=unknown).error
        _require(
            error < 1e-6, f"the gradient in the {unknown} differs from differences by {error:.2g}"
        )
    if composition.is_least_squares(x := composition.stacked("start")):
        step = rng.normal(size=len(x))
        slope, r = composition.gradient(x) @ step, composition.residuals(x)
        for change in composition.jacobian(x) @ step, composition.tangent(x, step):
            _require(np.isclose(2 * r @ change, slope, atol=0), "the gradient is not 2 Jᵀ r")
    result = eit.solve(problem, optimizer=eit.optimizer("lbfgsb", max_iterations=5))
    _require(result.cost < result.history[0].cost, "five iterations do not lower the cost")


def check_parameterization(part: Any, dimension: int = 2) -> None:
    """Check that a map keeps within the bounds, its derivative is exact, and a run descends."""
    problem, bounds = _problem(dimension), (0.1, 0.6)
    composition = Composition(problem, part, bounds=bounds)
    mapping, rng = _mapping(composition), np.random.default_rng(0)
    for distance in 0, 1, 30:
        x = mapping.start + distance * np.asarray(mapping.scale) * rng.normal(
            size=len(mapping.start)
        )
        values = mapping.conductivity(np.clip(x, mapping.lower, mapping.upper))
        values = eigenvalues(values)
        inside = (values >= bounds[0] * (1 - 1e-9)) & (values <= bounds[1] * (1 + 1e-9))
        _require(
            inside.all(), f"a conductivity of {values.flat[inside.argmin()]:g} is outside {bounds}"
        )
    error = eit.kappa_test(problem, part, unknown="conductivity").error
    _require(error < 1e-6, f"the derivative differs from central differences by {error:.2g}")
    optimizer = eit.optimizer("ipopt" if mapping.constraints else "lbfgsb", max_iterations=5)
    # The default start is the best uniform body, which a map of one value could not improve.
    result = eit.solve(problem, part, optimizer, initial=0.2)
    _require(result.cost < result.history[0].cost, "five iterations do not lower the cost")


def check_regularizer(part: Any, dimension: int = 2) -> None:
    """Check that a penalty's gradient is exact, and its curvature positive semi-definite.

    The curvature must be symmetric too.
    """
    problem, rng = _problem(dimension), np.random.default_rng(0)
    mesh = problem.model.mesh
    space = Space(mesh, np.full(len(mesh.cells), 0.2), 0.01, 10)
    mapping = _mapping(Composition(problem, "p0", initial=0.2))
    penalty = registry.resolve(Regularizer, part).bind(space, mapping)
    x = mapping.start + 0.2 * rng.normal(size=len(mapping.start))
    u, v = rng.normal(size=(2, len(x)))
    gradient, C = penalty.gradient(x), penalty.curvature(x)
    move = u + np.sign(gradient)
    slope = (penalty.value(x + 1e-6 * move) - penalty.value(x - 1e-6 * move)) / 2e-6
    _require(
        np.isclose(slope, gradient @ move, rtol=1e-6, atol=0),
        "the gradient is not that of the value",
    )
    _require(getattr(C, "shape", None) == (len(x),) * 2, "the curvature is not (n, n)")
    _require(np.isclose(u @ (C @ v), v @ (C @ u)), "the curvature is not symmetric")
    _require(min(u @ (C @ u), v @ (C @ v)) >= 0, "the curvature is not positive semi-definite")


def check_prior(part: Any, dimension: int = 2) -> None:
    """Check a prior as a regularizer, and that `infer` and `posterior` work with it."""
    check_regularizer(part, dimension)
    result = eit.infer(_problem(dimension), priors=[part], rounds=2)
    _require(np.isfinite(result.log_evidence or np.nan), "its evidence is not finite")
    _require(result.cost < result.history[0].cost, "it lets no image fit the data")
    deviations = eit.posterior(result, draws=40).std
    _require(np.isfinite(deviations).all() and deviations.all(), "its posterior has no width")


def check_optimizer(part: Any) -> None:
    """Check that an optimizer finds a minimum on a bound, reports, and lets exceptions through."""
    problem = _problem(2)
    best = eit.solve(problem, _Halves(), "gauss-newton", bounds=(0.1, 0.22), initial=0.15)
    found = eit.solve(problem, _Halves(), part, bounds=(0.1, 0.22), initial=0.15)
    _require(found.iterations > 1, "it does not call objective.report after each iteration")
    _require(
        found.cost < 1.05 * best.cost, f"it ends at a cost of {found.cost:.3g}, not {best.cost:.3g}"
    )
    if registry.resolve(Optimizer, part).handles_nonlinear_constraints:
        _check_constrained(part)

    def fail(line: Any) -> None:
        if line.cost < found.history[0].cost:
            raise ZeroDivisionError

    try:
        eit.solve(problem, _Halves(), part, initial=0.15, bounds=(0.1, 0.22), progress=fail)
    except ZeroDivisionError:
        return
    raise AssertionError("it swallows an exception of objective.report")


def _check_constrained(part: Any) -> None:
    """From a start that violates it, the run must end on a nonlinear constraint."""
    problem = _problem(2)
    cells = len(problem.model.mesh.cells)
    square = eit.Constraint(
        lambda control: np.mean(control.conductivity**2),
        lambda control: eit.Control(2 * control.conductivity / cells),
        upper=0.18**2,
    )
    found = eit.solve(problem, _Halves(), part, bounds=(0.1, 0.3), initial=0.25, constraints=square)
    size = np.sqrt(np.mean(found.conductivity**2))
    _require(abs(size - 0.18) < 1e-4, f"it ends at {size:.4g}, where a constraint holds 0.18")


def check_method(part: Any) -> None:
    """Check that a method images an object in a disk in S/m, with and without a reference."""
    fine, mesh = (eit.disk(0.1, 16, 0.02, cell_size=each) for each in (0.005, 0.012))
    truth = eit.Phantom(0.2, [eit.Inclusion((0.04, 0.02), 0.025, 0.5)])
    model = eit.Model(fine, 0.01)
    data, water = (
        eit.simulate(model, truth, noise=1e-3),
        eit.simulate(model, 0.2, noise=1e-3, seed=1),
    )
    run = eit.method(part) if isinstance(part, str) else part
    for reference in None, water:
        image = run_method(run, mesh, data, reference)
        inside, *outside = image.sample([(0.04, 0.02), (-0.04, 0.02), (-0.02, -0.05)])
        _require(np.allclose(outside, 0.2, rtol=0.25), f"the background of 0.2 S/m is {outside}")
        _require(inside > 1.25 * max(outside), "the object of 0.5 S/m does not show")


def check_reader(reader: Reader, sample: str | PathLike[str], **request: Any) -> None:
    """Check that a reader knows its `sample` and no foreign file.

    It must also meet a truncated copy with an `EitError`, and no other exception.
    """
    source = Source(Path(sample))
    _require(reader.recognizes(source), "it does not recognize its sample")
    frames = reader.read(source, Request(**request))
    _require(
        isinstance(frames, eit.Recording)
        or (len(frames) and all(isinstance(each, eit.Measurements) for each in frames)),
        "it returns no list of Measurements, and no Recording",
    )
    content = source.path.read_bytes()
    with TemporaryDirectory() as folder:
        copy = Path(folder) / source.path.name
        for foreign in b"Dear reader,\nthis is a letter.\n", bytes(range(256)):
            copy.write_bytes(foreign)
            _require(not reader.recognizes(Source(copy)), "it claims a foreign file")
        for fraction in 0.01, 0.3, 0.7, 0.99:
            copy.write_bytes(content[: int(fraction * len(content)) + 1])
            try:
                if reader.recognizes(source := Source(copy)):
                    reader.read(source, Request(**request))
            except eit.EitError:
                continue
            except Exception as error:
                raise AssertionError(f"a truncated file raises {error!r}") from error


def _mapping(composition: Composition) -> Map:
    assert composition.mapping
    return composition.mapping


class _Halves:
    """A conductivity for each half of the body."""

    def bind(self, space: Space) -> Map:
        halves = np.eye(2)[(space.mesh.centers[:, 0] > 0).astype(int)]
        return Map(
            start=np.full(2, space.level),
            conductivity=lambda x: halves @ x,
            derivative=lambda _: halves,
            lower=space.lower,
            upper=space.upper,
        )


@cache
def _problem(dimension: int) -> "eit.ProblemFit":
    if dimension == 2:
        mesh = eit.disk(0.1, 8, 0.04, cell_size=0.025)
    else:
        mesh = eit.cylinder(0.1, 0.1, 4, (0.08, 0.03), rings=(-0.025, 0.025), cell_size=0.045)
    model, ball = eit.Model(mesh, 0.05), eit.Inclusion([0.04, 0.01, 0][:dimension], 0.04, 0.5)
    return eit.ProblemFit(model, eit.simulate(model, eit.Phantom(0.2, [ball]), "trigonometric"))


def _require(condition: Any, complaint: str) -> None:
    if not condition:
        raise AssertionError(complaint)
