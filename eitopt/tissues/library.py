"""Tissues as samples of Cole parameters.

The built-in samples are fits to features of the UCI Breast Tissue data (Jossinet, 1996; Silva,
Marques de Sá and Jossinet, 2000): freshly excised tissue, from 15 kHz to 1 MHz. Wet skin and muscle
are fits to the spectra of Gabriel, Lau and Gabriel (1996) over that range, each with four copies
that are shifted by 30 % in level and in frequency.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, real
from eitopt.errors import EitError
from eitopt.geometry.anatomy import SKIN, tissue_name
from eitopt.io.rows import cell_number, records, table_rows, titled
from eitopt.io.source import Source, blamed_on

PARAMETERS = "resistivity", "share", "corner", "alpha"

_BUILT_IN_RANGE = 15e3, 1e6  # Hz
# How far a Cole curve is trusted: beyond the measured range, and else from its corner frequency.
_BEYOND, _FROM_CORNER = 3.2, 100.0

_UNITS = {
    "resistivity": {"ωm": 1.0, "ohmm": 1.0, "ωcm": 0.01, "ohmcm": 0.01},
    "share": {"%": 0.01},
    "corner": {"hz": 1.0, "khz": 1e3, "mhz": 1e6},
}


def cole(parameters: ArrayLike, frequencies: ArrayLike) -> Array:
    """Give the (..., F) admittivity in S/m for (..., 4) Cole parameters, at (F,) frequencies in Hz.

    It is one over resistivity · (1 - share + share / (1 + (i f / corner)^alpha)).
    """
    resistivity, share, corner, alpha = np.moveaxis(np.asarray(parameters)[..., None], -2, 0)
    relaxed = 1 / (1 + (1j * np.asarray(frequencies) / corner) ** alpha)
    return 1 / (resistivity * (1 - share + share * relaxed))


@dataclass(frozen=True, eq=False, repr=False)
class Tissue:
    """One kind of tissue, as it varies between people.

    Attributes:
        samples: (s, 4) Cole parameters: the resistivity at 0 Hz in Ω·m, the share of it that
            relaxes, the corner frequency in Hz, and alpha.
    """

    samples: Array

    def __post_init__(self) -> None:
        samples = np.atleast_2d(real(self.samples, "a tissue's samples"))
        if samples.shape[1:] != (4,) or not len(samples):
            raise EitError(f"a tissue is rows of {', '.join(PARAMETERS)}, not {samples.shape}")
        for row in samples:
            _check(row)
        vars(self).update(samples=samples)

    def __repr__(self) -> str:
        return f"Tissue({len(self.samples)} samples)"

    def admittivity(self, frequencies: ArrayLike) -> Array:
        """Give the (s, F) admittivity in S/m of each sample, at (F,) frequencies in Hz."""
        return cole(self.samples, np.ravel(real(frequencies, "frequencies")))

    def median(self, frequencies: ArrayLike) -> Array:
        """Give the (F,) admittivity in S/m with the samples' median magnitude and median phase."""
        logs = np.log(self.admittivity(frequencies))
        return np.exp(np.median(logs.real, axis=0) + 1j * np.median(logs.imag, axis=0))


def read_tissues(path: str | PathLike[str] | None = None) -> dict[str, Tissue]:
    """Read a library of tissues by name: the built-in one of the breast, or a CSV or xlsx table.

    The table has a row for each sample, and the columns tissue, resistivity, share, corner and
    alpha. The built-in ones are carcinoma, fibroadenoma, mastopathy, gland, connective, fat, skin
    and muscle.
    """
    with blamed_on(Path(__file__).with_name("breast.csv") if path is None else path) as location:
        rows = table_rows(Source(location), lambda cells: len(_columns(cells)) >= 3)
        titles = next(rows, (0, []))[1]
        columns, samples = _columns(titles), dict[str, list[Array]]()
        if absent := [name for name in ("tissue", *PARAMETERS) if name not in columns]:
            raise EitError(f"a table of tissues lacks the column {', '.join(absent)}")
        factors = [_factor(name, columns[name][1]) for name in PARAMETERS]
        for number, words in records(rows, titles, columns):
            try:
                name, *given = (words[each] for each in ("tissue", *PARAMETERS))
                samples.setdefault(tissue_name(name), []).append(_sample(name, given, factors))
            except EitError as error:
                raise EitError(f"row {number}: {error}") from None
        if not samples:
            raise EitError("the table has no rows below its header")
    return {name: Tissue(np.array(each)) for name, each in samples.items()}


def library_of(tissues: Any) -> dict[str, Tissue]:
    """Give the library that the user means: by None, a table's path, or a dict by name."""
    if not isinstance(tissues, Mapping):
        return read_tissues(tissues)
    samples = dict[str, list[Array]]()
    for name, each in tissues.items():
        own = each if isinstance(each, Tissue) else Tissue(each)
        samples.setdefault(tissue_name(name), []).append(own.samples)
    return {name: Tissue(np.vstack(each)) for name, each in samples.items()}


def named(library: Mapping[str, Tissue], name: str) -> Tissue:
    """Look a tissue up in a library."""
    if tissue_name(name) not in library:
        raise EitError(f"there is no tissue {name!r}; the library has {', '.join(library)}")
    return library[tissue_name(name)]


def skin_of(library: Mapping[str, Tissue]) -> Tissue:
    """Give the library's skin, or else the built-in one."""
    return library.get(SKIN) or read_tissues()[SKIN]


def inner_tissues(library: Mapping[str, Tissue], sought: str) -> dict[str, Tissue]:
    """Give the tissues that lie where a lesion may: not the skin, nor the muscle behind a gland."""
    outer = {SKIN, *["muscle"] * ("gland" in library)} - {sought}
    inner = {name: each for name, each in library.items() if name not in outer}
    if len(inner) < 2:
        raise EitError(f"the library needs other tissues, from which to tell the {sought}")
    return inner


def check_range(library: Mapping[str, Tissue], frequencies: Array) -> None:
    """Refuse frequencies at which the library's curves say nothing.

    The range of the built-in samples is known. That of others is judged by their corners.
    """
    samples, built_in = (
        np.vstack([each.samples for each in own.values()]) for own in (library, read_tissues())
    )
    if np.isin(samples[:, 2], built_in[:, 2]).mean() > 0.5:
        (low, high), margin, verb = _BUILT_IN_RANGE, _BEYOND, "were measured"
    else:
        low, high, margin, verb = samples[:, 2].min(), samples[:, 2].max(), _FROM_CORNER, "relax"
    if frequencies.min() < low / margin or frequencies.max() > high * margin:
        raise EitError(
            f"the library's tissues {verb} from {low:g} to {high:g} Hz, and these data are from "
            f"{frequencies.min():g} to {frequencies.max():g} Hz: are those in Hz? If so, leave out "
            "the frequencies that lie far outside, or give `tissues` that were measured there"
        )


def _columns(cells: Sequence[Any]) -> dict[str, tuple[int, str]]:
    return titled(cells, ("tissue", *PARAMETERS))


def _factor(name: str, unit: str) -> float:
    known = {"": 1.0} | _UNITS.get(name, {})
    if unit not in known:
        raise EitError(f"the unit {unit!r} of {name} is not understood")
    return known[unit]


def _sample(name: str, words: list[str], factors: list[float]) -> Array:
    if not name:
        raise EitError("the tissue is missing")
    values = [cell_number(word) for word in words]
    for parameter, word, value in zip(PARAMETERS, words, values, strict=True):
        if not isinstance(value, float) or np.isnan(value):
            raise EitError(f"the {parameter} {word[:40]!r} is not a number")
    _check(row := np.multiply(values, factors))
    return row


def _check(row: Array) -> None:
    resistivity, share, corner, alpha = row
    rules = {
        "resistivity must be positive": 0 < resistivity < np.inf,
        "share must be from 0 to below 1": 0 <= share < 1,
        "corner must be positive": 0 < corner < np.inf,
        "alpha must be above 0 and at most 1": 0 < alpha <= 1,
    }
    for (rule, holds), value in zip(rules.items(), row, strict=True):
        if not holds:
            raise EitError(f"a tissue's {rule}, not {value:g}")
