"""What a reader of measurement files must be."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol as Interface

from eitopt.io.source import Source
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.protocols import Protocol
from eitopt.measurements.recording import Recording


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of `read_measurements`, each None unless the user gave it."""

    frame: int | None = None
    electrodes: int | None = None
    frequency: int | None = None
    protocol: str | Protocol | None = None
    order: str | None = None
    current: float | None = None
    variable: str | None = None
    columns: Mapping[str, str] | None = None


class Reader(Interface):
    """One file format.

    A reader that heeds `frequency`, `protocol`, `order`, `current`, `variable` or `columns` lists
    them in an attribute `options`. The user is warned of any other that was given.

    Frames that are given a frequency, or NaN for it, keep complex values. A sweep is a frame for
    each frequency. `always_complex = True` says that the imaginary parts need not matter. With
    `streams = True`, it is offered files past the size limit, and must read them in pieces.
    Times may be seconds since 1970. If its folders hold other files than frames, `frame_files` is
    a regular expression for the frames' names.
    """

    def recognizes(self, source: Source) -> bool:
        """Tell whether the file's content is in this format."""
        ...

    def read(self, source: Source, request: Request) -> Sequence[Measurements] | Recording:
        """Read the file's frames, in SI units. Raise an `EitError` for any fault of the file."""
        ...
