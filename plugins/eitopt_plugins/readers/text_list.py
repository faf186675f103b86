"""Voltages in V as lines of text, and little else: the user names the protocol."""

import re

import numpy as np

from eitopt import EitError, Protocol, Recording
from eitopt.plugin import Array, Request, Source
from eitopt_plugins.readers.arrays import COMMENT, numbers
from eitopt_plugins.readers.lists import listed_frames

_NUMBERS = re.compile(r'(?i)(?:[-+.,;\s\d"]|(?<=[\d.])e|nan)+')
_NUMBER = re.compile(r"[^,;\s]+")
_LABEL = re.compile(r'(?i).{1,80}[:=]"?[\s,;]*|\s*"?(?!nan)[^\W\d][\w.]*"?[\s,;]+')
_SECOND_PART = re.compile(r"(?i)(?<![a-z])(?:im|imag|imaginary|phases?)(?![a-z])")
_TITLE_LINES = 30


class BareList:
    """A bare list of voltages, read once its protocol and order are named."""

    options = "protocol", "order", "current"

    def recognizes(self, source: Source) -> bool:
        lines = _lines(source.opening.rstrip("naNA"))
        return bool(lines) and all(_has_values(line) for _, line in lines[:20])

    def read(self, source: Source, request: Request) -> Recording:
        lines = _lines(source.text)
        rows = _two_columns(lines) or [numbers(line, number) for number, line in lines]
        values, hertz = np.concatenate(rows), _manchester(source.text)
        array = np.array(rows) if len({len(row) for row in rows}) == 1 else values
        if _is_four_point(rows):
            raise EitError(
                "its rows seem to be four electrodes, or their positions, and a value. Give it a "
                "header that names the columns, such as A B M N R, or source sink plus minus "
                "current voltage; or name its own titles with `columns`. Electrodes count from 1"
            )
        if hertz and array.shape[1:] == (3,):  # its last row repeats, and its currents are noisy
            array = array[: len(array) // 2 * 2, :2] @ [1, 1j]
        elif request.protocol is None or not (request.order or _has_order(request.protocol)):
            raise EitError(
                f"this is a bare list of {len(values)} numbers. Name its protocol, such as "
                "'adjacent', and its order: whether each pattern's channels begin at 'electrode' "
                "1 or at the 'drive'"
            )
        recording = listed_frames(array, request)
        return recording.replace(frequencies=[hertz]) if hertz else recording


def _has_order(given: str | Protocol) -> bool:
    return isinstance(given, Protocol) and given.sequence is not None


def _lines(text: str) -> list[tuple[int, str]]:
    """Give the lines that have values, with their numbers, and without comments or labels."""
    bare = (COMMENT.split(line)[0].strip() for line in text.replace("\u2212", "-").split("\n"))
    lines = [(number, line) for number, line in enumerate(bare, start=1) if line.strip(',;"')]
    lines = _unlabelled(lines)
    titles = [
        index for index, (_, line) in enumerate(lines[:_TITLE_LINES]) if not _has_values(line)
    ]
    # A line of words among the numbers is no title, and is refused by its number.
    return lines[next((i for i, index in enumerate(titles) if i != index), len(titles)) :]


def _unlabelled(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Take the label from the start of each line, if most of the values are on such lines.

    A label before fewer numbers than the others have, such as "Electrodes: 16", is a title's.
    """
    found = [_LABEL.match(line) for _, line in lines]
    rests = [
        line[each.end() if each else 0 :] for (_, line), each in zip(lines, found, strict=True)
    ]
    widths = np.array([len(_NUMBER.findall(rest)) * _has_values(rest) for rest in rests], int)
    is_labelled = np.array([each is not None for each in found], bool)
    if widths[is_labelled].sum() <= widths.sum() / 2 or widths.sum() < 12:
        return lines
    labels = {each[0] for each, width in zip(found, widths, strict=True) if each and width}
    if any(map(_SECOND_PART.search, labels)):
        raise EitError(
            "its lines hold two parts of complex values. Save them as one complex array, or as a "
            "table with the columns real and imaginary"
        )
    first = np.argmax(widths >= np.median(np.repeat(widths, widths)) / 2)
    return [(n, rests[i] if i >= first else line) for i, (n, line) in enumerate(lines)]


def _has_values(line: str) -> bool:
    """Tell whether a line has values. One that is half numbers has a bad value."""
    if _NUMBERS.fullmatch(line):
        return True
    words = re.split(r"[,;\s]+", line)
    decimals = [bool(re.fullmatch(r"(?i)[-+]?\d*\.\d{3,}(e[-+]?\d+)?", each)) for each in words]
    return 2 * sum(decimals) >= len(words) and not words[0].endswith((":", "="))


def _two_columns(lines: list[tuple[int, str]]) -> list[Array]:
    """Read lines like 925,1004 as two whole numbers, if they go together as decimals would not."""
    if len(lines) < 9 or not all(re.fullmatch(r"-?\d{1,15},-?\d{1,15}", line) for _, line in lines):
        return []
    pairs = np.array([line.split(",") for _, line in lines], dtype=float)
    own, other = (pairs - pairs.mean(axis=0)).T
    together = abs(own @ other) > 0.8 * np.linalg.norm(own) * np.linalg.norm(other)
    return list(pairs) if together or (pairs[:, 1] < 0).any() else []


def _is_four_point(rows: list[Array]) -> bool:
    """Tell whether the rows have four neighbouring columns of electrodes, and others of values."""
    width = np.bincount([len(row) for row in rows]).argmax()
    if not 5 <= width <= 9:
        return False
    table = np.array([row for row in rows if len(row) == width])
    whole = ((np.floor(table) == table) & (table >= 0) & (table <= 256)).all(axis=0)
    if len(table) > 3 and not whole.all() and np.convolve(1 * whole, np.ones(4)).max() == 4:
        return True
    # Positions differ within a row, and come again and again in the others.
    places = np.sort(table[:, :4], axis=1)
    return bool((np.diff(places) > 0).all() and len(np.unique(places)) <= len(table) / 1.5)


def _manchester(text: str) -> float | None:
    """Give the frequency in Hz, if the lines are Manchester's: real, imaginary and current."""
    found = re.search(
        r"(?is)\A#MEAS.{0,999}Vr Vi I.{0,999}Frequency\s+([1-9]\d{0,5})[\s,]*kHz", text[:4096]
    )
    return 1e3 * float(found[1]) if found else None
