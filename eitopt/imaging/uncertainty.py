"""The posterior of any result: a fresh fit, a loaded one, or one that has no prior."""

from typing import Any

from eitopt.arrays import whole
from eitopt.errors import EitError, collected, warn
from eitopt.imaging.blur import blur_modes
from eitopt.imaging.reconstruct import reconstruct
from eitopt.inference.laplace import Laplace
from eitopt.inference.linearization import linear_model
from eitopt.inference.posterior import DRAWS, Posterior
from eitopt.optimize.composition import Composition
from eitopt.optimize.result import Result
from eitopt.threads import one_thread


@one_thread()
def posterior(
    result: Result, *, method: str = "laplace", draws: int = DRAWS, seed: int = 0
) -> Posterior:
    """Give an image's intervals, standard deviations and draws, under the model that fitted it.

    A result that holds no prior is first imaged anew by `reconstruct`, with a warning. That is so
    for `solve` without a regularizer, for a sweep, and for files that keep no `linearization`.

    Args:
        result: An image of a scalar conductivity, as it was made or loaded.
        method: "laplace" is the Gaussian approximation about the fit. "mcmc" samples the nonlinear
            model, at two solves a step, and needs a result that was not loaded from a file.
        draws: How many the intervals come from.
        seed: Of the draws.
    """
    if not isinstance(result, Result):
        raise EitError(f"posterior needs a Result, not {type(result).__name__}")
    if method not in ("laplace", "mcmc"):
        raise EitError(f"method must be 'laplace' or 'mcmc', not {method!r}")
    if result.conductivity.ndim > 1:
        raise EitError("posterior needs an image of a scalar conductivity, and not a tensor")
    if not len(result.parameters):
        raise EitError(
            "posterior needs a fitted scalar conductivity. This one was known, or comes from a "
            "method that has no statistical model; reconstruct and infer have one"
        )
    draws, seed = whole(draws, "draws", least=40), whole(seed, "seed", least=0)
    model = result.composition
    if model is None and result.linearization:
        if method == "mcmc":
            raise EitError(
                "MCMC needs the fit's own parts, and a result from a file or another process keeps "
                "only their linearization: fit it again here, or use method='laplace'"
            )
        model = linear_model(result)
    elif model is None or not _is_statistical(model):
        warn(
            "this result holds no prior and errors, so the posterior is that of reconstruct's image"
        )
        known = None if result.settings.get("contacts_fitted", True) else result.contact_impedance
        with collected():
            options: dict[str, Any] = {"reference": result.reference, "contact_impedance": known}
            result = reconstruct(result.mesh, result.measurements, fit_geometry=False, **options)
        model = result.composition
    return Posterior(result, Laplace(model), blur_modes(result), method, draws, seed)


def with_intervals(result: Result) -> Result:
    """Give a result with the intervals of its own posterior, or unchanged if it has none."""
    model = result.composition
    has_model = bool(result.linearization) if model is None else _is_statistical(model)
    is_scalar = result.conductivity.ndim == 1 and len(result.parameters)
    is_wanted = has_model and is_scalar and "low" not in result.fields
    return posterior(result).result if is_wanted else result


def _is_statistical(model: Composition) -> bool:
    """Tell whether a model is least squares, with a prior or with fewer unknowns than residuals."""
    x = model.stacked("start")
    return model.is_least_squares(x) and (bool(model.terms) or len(x) < len(model.residuals(x)))
