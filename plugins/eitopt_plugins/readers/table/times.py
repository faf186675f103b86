"""A table's times in seconds, from numbers, dates or the clock."""

import re
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
from dateutil import parser

from eitopt import EitError
from eitopt.plugin import Array, cell_number, warn
from eitopt_plugins.readers.table.columns import Columns

_DAY = 86400
_DAYS = 36526, 73051  # a spreadsheet's numbers for the years 2000 and 2100
_CLOCK = re.compile(
    r"(?i)(?:(?P<date>.*[^\d:.,]|.*\d[.,] ))??(?:(?P<hour>\d+):)?(?P<minute>\d\d?):"
    r"(?P<second>\d\d(?:[.,]\d+)?) ?(?:(?P<half>[ap])\.?m\.?)?"
)


def seconds_of(columns: Columns) -> Array | None:
    """Give each row's time, with NaN for a cell that is none; or None if the table has no times."""
    if "time" not in columns:
        return None
    factor = columns.factor("time", "s")
    seconds = np.full(1, np.nan)
    with suppress(EitError):
        seconds = columns.numbers("time", "s")
    if (
        not columns.symbol("time")
        and _DAYS[0] < seconds.min() <= seconds.max() < _DAYS[1]
        and (seconds.round(6) != seconds).any()
    ):
        raise EitError(
            "its times may be a spreadsheet's dates: write their unit, as time (d) or time (s)"
        )
    if np.isfinite(seconds).all():
        return seconds
    words, index = columns.distinct("time")
    stated = np.array([bool(word) for word in words])[index]
    numbers = [
        each * factor if isinstance(each := cell_number(w), float) else np.nan for w in words
    ]
    readings = np.array(numbers), _iso_dates(words), _clock_times(words)
    seconds = max((each[index] for each in readings), key=lambda each: np.isfinite(each).sum())
    if not np.isfinite(seconds).any():
        if stated.any():
            warn(f"its times, such as {max(words)[:40]!r}, are not understood, and are left out")
        return None
    for row in np.flatnonzero(stated & ~np.isfinite(seconds))[:1]:
        word = words[index[row]][:40]
        warn(f"row {columns.line(row)}: {word!r} is no time, so that of the rows around it is used")
    return np.where(np.isfinite(seconds), seconds, np.nan)


def _iso_dates(words: list[str]) -> Array:
    seconds = np.full(len(words), np.nan)
    for index, word in enumerate(words):
        with suppress(ValueError, OverflowError):
            if "-" in word:
                date = datetime.fromisoformat(word)
                seconds[index] = date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    return seconds


def _clock_times(words: list[str]) -> Array:
    """Read times like 23:59:58.5 or 59:58.5, after any date, and count them from the first."""
    seconds, dates = np.full(len(words), np.nan), [""] * len(words)
    clocks = {index: each for index, each in enumerate(map(_CLOCK.fullmatch, words)) if each}
    if not any(each["hour"] or each["second"][2:] for each in clocks.values()):
        return seconds  # 12:30 may be hours and minutes, or minutes and seconds
    for index, clock in clocks.items():
        hour = float(clock["hour"] or 0)
        hour = hour % 12 + 12 * (clock["half"] in "pP") if clock["half"] else hour
        seconds[index] = 3600 * hour + 60 * int(clock["minute"]) + cell_number(clock["second"])
        dates[index] = clock["date"] or ""
    known = np.isfinite(seconds)
    if any(dates):
        # Of the two ways to read 01/02, that which puts the dates nearer together is meant.
        ways = (_days(dates, day_first) for day_first in (True, False))
        seconds += _DAY * min(ways, key=lambda days: np.ptp(np.nan_to_num(days[known])))
    else:  # the clock may pass midnight, or the full hour
        period = _DAY if any(each["hour"] for each in clocks.values()) else 3600
        seconds[known] += period * np.cumsum(np.diff(seconds[known], prepend=0) < -period / 2)
    return seconds - np.fmin.reduce(seconds)


def _days(dates: list[str], day_first: bool) -> Array:
    days = dict.fromkeys(dates, np.nan)
    for date in days:
        with suppress(ValueError, OverflowError):
            days[date] = parser.parse(date.strip(" ,.T_"), dayfirst=day_first).toordinal()
    return np.array([days[date] for date in dates])
