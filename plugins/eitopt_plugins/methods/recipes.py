"""The recipes as methods, with their keyword arguments as options."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from eitopt import EitError, Measurements, Mesh, Recording, Result, find_tissue


def as_method(recipe: Callable[..., Result]) -> Callable[..., Any]:
    """Give the function that builds a method from the options of a `recipe`."""

    def build(**options: Any) -> Callable[..., Result]:
        return partial(_run, recipe, **options)

    every = inspect.signature(recipe).parameters.values()
    options = [
        each for each in every if each.kind is each.KEYWORD_ONLY and each.name != "reference"
    ]
    vars(build)["__signature__"], build.__doc__ = inspect.Signature(options), recipe.__doc__
    return build


def _run(recipe: Any, mesh: Mesh, measurements: Any, reference: Any = None, **options: Any) -> Any:
    return recipe(mesh, measurements, reference=reference, **options)


def tissue_search(
    mesh: Mesh,
    measurements: Recording,
    *,
    reference: Measurements | None = None,
    tissue: str = "carcinoma",
    tissues: Any = None,
    anatomy: Any = None,
    fit_geometry: bool = False,
) -> Result:
    """Give the odds of a lesion of one tissue, from a sweep of frequencies."""
    if reference is not None:
        raise EitError("find-tissue takes no reference")
    return find_tissue(
        mesh, measurements, tissue, tissues=tissues, anatomy=anatomy, fit_geometry=fit_geometry
    )
