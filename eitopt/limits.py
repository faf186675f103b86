"""Sizes past which an input is refused, before it takes time or memory."""

import os
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from math import log2
from pathlib import Path

from eitopt.errors import EitError

MAX_ELECTRODES = 256
MAX_CELLS = 2_000_000
MAX_FILE_BYTES = 512 * 2**20


def check_electrodes(count: int) -> None:
    """Refuse an electrode count that no model can have."""
    if not 2 <= count <= MAX_ELECTRODES:
        raise EitError(f"{count:,} electrodes: the limits are 2 and {MAX_ELECTRODES}")


def check_cells(count: float, cell_size: float | None = None, dimension: int = 2) -> None:
    """Refuse a mesh of `count` cells, naming a size that fits if `cell_size` is known."""
    if count > MAX_CELLS:
        advice = f"; {_coarser(cell_size, count / MAX_CELLS, dimension)}" if cell_size else ""
        raise EitError(f"{count:,.0f} cells is past the limit of {MAX_CELLS:,}{advice}")


def check_bytes(size: int) -> None:
    """Refuse a file of this size, as it is stored or unpacked."""
    if size > MAX_FILE_BYTES:
        raise EitError(
            f"{size / 2**20:,.0f} MiB of content is past the limit of {MAX_FILE_BYTES >> 20} MiB"
        )


def check_model(
    cells: float, electrodes: int, dimension: int, cell_size: float, extra_bytes: float = 0
) -> None:
    """Refuse a model that, with `extra_bytes` more, would not fit in memory."""
    if dimension == 2:
        assembly, unknowns, factor = 3e3 * cells, 2.0 * cells, 7 * cells * log2(cells + 1)
    else:
        assembly, unknowns, factor = 8e3 * cells, 1.6 * cells, 20 * cells ** (4 / 3)
    per_entry = 12 if _has_cholmod() else 35
    needed = assembly + per_entry * factor + 32 * unknowns * electrodes + extra_bytes
    if needed / available_memory() > cells / MAX_CELLS:  # name the limit that binds first
        check_memory(needed, cell_size, dimension)
    check_cells(cells, cell_size, dimension)


def check_memory(needed: float, cell_size: float | None = None, dimension: int = 2) -> None:
    """Refuse a run of `needed` bytes, naming a size that fits if `cell_size` is known."""
    available = available_memory()
    if needed > available:
        advice = f"; {_coarser(cell_size, needed / available, dimension)}" if cell_size else ""
        raise EitError(
            f"this run needs about {needed / 1e9:.2g} GB of memory, "
            f"and {available / 1e9:.2g} GB is available{advice}"
        )


def available_memory() -> float:
    """Bytes that a run may take: `EITOPT_MEMORY_GB`, or else what the machine allows."""
    if stated := os.environ.get("EITOPT_MEMORY_GB"):
        try:
            return float(stated) * 1e9
        except ValueError:
            raise EitError(f"EITOPT_MEMORY_GB must be a number, not {stated!r}") from None
    caps = [_machine_memory()]
    with suppress(ImportError):
        import resource

        if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            caps.append(address_space)
    return min(caps)


@cache
def _machine_memory() -> float:
    import psutil

    caps = [psutil.virtual_memory().total]
    with suppress(OSError, ValueError):  # a container's limit
        caps.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(caps)


@cache
def _has_cholmod() -> bool:
    return find_spec("sksparse") is not None


def _coarser(cell_size: float, excess: float, dimension: int) -> str:
    # Cells at the electrodes' edges thin out more slowly than those in the bulk.
    return f"cell_size={1.1 * cell_size * excess ** (1 / (dimension - 0.5)):.2g} would fit"
