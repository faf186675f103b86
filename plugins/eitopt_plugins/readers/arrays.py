"""Numbers out of MATLAB variables and lines of text."""

import re
from typing import Any

import numpy as np

from eitopt import EitError
from eitopt.plugin import Array

# A spreadsheet's error, such as #N/A, starts no comment.
COMMENT = re.compile(r"^\s*%|#(?!N/A|DIV/0!|NUM!|NULL!|REF!|VALUE!|NAME\?)")


def variable(variables: dict[str, Any], name: str, *shape: int | None) -> Array:
    """Get a numeric variable with this shape, in which None stands for any length."""
    if name not in variables:
        raise EitError(f"the variable {name} is missing")
    value = variables[name]
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    if array.dtype.kind not in "iufc":
        raise EitError(f"the variable {name} does not hold numbers")
    array = array.reshape(array.shape + (1,) * (len(shape) - array.ndim))
    if array.ndim > len(shape) or any(
        b not in (None, a) for a, b in zip(array.shape, shape, strict=True)
    ):
        wanted = " × ".join(str(length or "any") for length in shape)
        hint = "; is it transposed?" * (array.shape[::-1] == shape)
        raise EitError(f"the variable {name} must be {wanted}, not {array.shape}{hint}")
    return array * 1.0


def numbers(line: str, number: int) -> Array:
    """Read the numbers on a line of text. Without a point anywhere, a comma is a decimal one."""
    words = line.replace(";", " ").split()
    if "." in line or any(word.count(",") > 1 or word.endswith(",") for word in words):
        words = " ".join(words).replace(",", " ").split()
    try:
        return np.array([float(word.strip('"').replace(",", ".")) for word in words])
    except ValueError as error:
        raise EitError(f"line {number}: {str(error)[:80]}") from None
