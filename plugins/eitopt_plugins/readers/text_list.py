"""Voltages in V as lines of text, and little else: the user names the protocol."""

import re

import numpy as np

from eitopt import EitError, Recording
from eitopt.plugin import Array, Request, Source
from eitopt_plugins.readers.arrays import COMMENT, numbers
from eitopt_plugins.readers.lists import listed_frames

_NUMBERS = re.compile(r'(?i)(?:[-+.,;\s\d"]|(?<=[\d.])e|nan)+')
_LABEL = re.compile(r'\s*"?(?!nan)[^\W\d][\w.]*(?: ?\d+"?[:=]|"?[:=]?)[\s,;]+', re.IGNORECASE)
_TITLE_LINES = 30


class BareList:
    """A bare list of voltages, read once its protocol and order are named."""

    options = "protocol", "order", "current"

    def recognizes(self, source: Source) -> bool:
        lines = _lines(source.text[: 2**16].rstrip("naNA"))
        return bool(lines) and all(_has_values(line) for _, line in lines[:20])

    def read(self, source: Source, request: Request) -> Recording:
        lines = _lines(source.text)
        rows = _two_columns(lines) or [numbers(line, number) for number, line in lines]
        values, hertz = np.concatenate(rows), _manchester(source.text)
        array = np.array(rows) if len({len(row) for row in rows}) == 1 else values
        if _is_four_point(rows):
            raise EitError(
                "its rows seem to be four electrodes and a value. Give it a header that names the "
                "columns, such as: source sink plus minus current voltage, or A B M N R"
            )
        if hertz and array.shape[1:] == (3,):  # its last row repeats, and its currents are noisy
            array = array[: len(array) // 2 * 2, :2] @ [1, 1j]
        elif request.protocol is None or request.order is None:
            raise EitError(
                f"this is a bare list of {len(values)} numbers. Name its protocol, such as "
                "'adjacent', and its order: whether each pattern's channels begin at 'electrode' "
                "1 or at the 'drive'"
            )
        recording = listed_frames(array, request)
        return recording.replace(frequencies=[hertz]) if hertz else recording


def _lines(text: str) -> list[tuple[int, str]]:
    """Those with values, and their numbers: without comments, a title, or a word before each."""
    bare = (COMMENT.split(line)[0].strip() for line in text.replace("\u2212", "-").split("\n"))
    lines = [(number, line) for number, line in enumerate(bare, start=1) if line.strip(',;"')]
    labels = [_LABEL.match(line) for _, line in lines]
    if sum(map(bool, labels)) > 0.6 * len(lines) > 0.6:
        lines = [
            (n, line[label.end() if label else 0 :])
            for (n, line), label in zip(lines, labels, strict=True)
        ]
    titles = [
        index for index, (_, line) in enumerate(lines[:_TITLE_LINES]) if not _has_values(line)
    ]
    # A line of words among the numbers is no title, and is refused by its number.
    return lines[next((i for i, index in enumerate(titles) if i != index), len(titles)) :]


def _has_values(line: str) -> bool:
    """Whether it is numbers; or half decimals, and so a line with a bad value and no title."""
    if _NUMBERS.fullmatch(line):
        return True
    words = re.split(r"[,;\s]+", line)
    decimals = [bool(re.fullmatch(r"(?i)[-+]?\d*\.\d{3,}(e[-+]?\d+)?", each)) for each in words]
    return 2 * sum(decimals) >= len(words) and not words[0].endswith((":", "="))


def _two_columns(lines: list[tuple[int, str]]) -> list[Array]:
    """Lines like 925,1004 as two whole numbers, if those go together as a number's parts do not."""
    if len(lines) < 9 or not all(re.fullmatch(r"-?\d{1,15},-?\d{1,15}", line) for _, line in lines):
        return []
    pairs = np.array([line.split(",") for _, line in lines], dtype=float)
    own, other = (pairs - pairs.mean(axis=0)).T
    together = abs(own @ other) > 0.8 * np.linalg.norm(own) * np.linalg.norm(other)
    return list(pairs) if together or (pairs[:, 1] < 0).any() else []


def _is_four_point(rows: list[Array]) -> bool:
    """Whether the rows have four neighbouring columns of electrodes, and others of values."""
    width = np.bincount([len(row) for row in rows]).argmax()
    if not 5 <= width <= 9:
        return False
    table = np.array([row for row in rows if len(row) == width])
    whole = ((np.floor(table) == table) & (table >= 0) & (table <= 256)).all(axis=0)
    return bool(
        len(table) > 3 and not whole.all() and np.convolve(1 * whole, np.ones(4)).max() == 4
    )


def _manchester(text: str) -> float | None:
    """The frequency in Hz, if the lines are Manchester's: real, imaginary and current."""
    found = re.search(
        r"(?is)\A#MEAS.{0,999}Vr Vi I.{0,999}Frequency\s+([1-9]\d{0,5})[\s,]*kHz", text[:4096]
    )
    return 1e3 * float(found[1]) if found else None
