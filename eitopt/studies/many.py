"""One recipe on many bodies."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from eitopt.errors import warn
from eitopt.geometry.mesh import Mesh
from eitopt.progress import progress_bar
from eitopt.studies.workers import outcomes


def side_by_side(
    recipe: Callable[..., Any],
    mesh: Mesh,
    data: Iterable[Any],
    *arguments: Any,
    executor: Any = None,
    **options: Any,
) -> list[Any]:
    """Run `recipe(mesh, each, *arguments, **options)` for each of the `data`, on all cores.

    The results come in the order of the data.

    One that fails stops no other: its place holds the exception, and a warning names it.

    Args:
        recipe: Such as `find_tissue` or `reconstruct`.
        mesh: The body.
        data: Recordings or measurements.
        *arguments: For the recipe.
        executor: A number of local processes, by default one a core; a `concurrent.futures`
            executor; or a Dask client.
        **options: For the recipe.
    """
    jobs = {
        index: partial(recipe, mesh, each, *arguments, **options) for index, each in enumerate(data)
    }
    results: list[Any] = [None] * len(jobs)
    with progress_bar(getattr(recipe, "__name__", "bodies"), len(jobs)) as advance:
        for index, outcome in outcomes(jobs, executor):
            results[index] = outcome
            advance()
    for index, each in enumerate(results):
        if isinstance(each, Exception):
            warn(f"body {index} failed: {each}")
    return results
