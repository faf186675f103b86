"""What eitopt raises and warns with."""

import contextlib
import inspect
import warnings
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


class IfNearUniform(str):
    """The words of a warning that holds only for a body that should be about uniform."""
