"""What eitopt raises and warns with."""

import contextlib
import inspect
import warnings
from collections.abc import Iterator
from pathlib import Path


class EitError(Exception):
    """The base of every error that a user can cause. Its message names the cause."""


class EitWarning(UserWarning):
    """A result was produced, but there is a reason to doubt it."""


def warn(message: str) -> None:
    """Issue an `EitWarning`, attributed to the first caller outside the package."""
    ours = str(Path(__file__).parent), contextlib.__file__  # the latter runs our decorators
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith(ours):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, EitWarning, stacklevel=level)


@contextlib.contextmanager
def collected() -> Iterator[list[str]]:
    """Hold back the block's `EitWarning`s. After it, the list has each one's message, once."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EitWarning)
        yield messages
    for each in caught:
        if not issubclass(each.category, EitWarning):
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
        elif str(each.message) not in messages:
            messages.append(str(each.message))


class IfNearUniform(str):
    """A warning's text that applies only if the body is meant to be about uniform."""
