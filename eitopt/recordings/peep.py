"""A PEEP trial: where the lungs collapse at low pressures, and are overdistended at high ones."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, finite, real
from eitopt.errors import EitError
from eitopt.io import exports
from eitopt.io.tables import TABLES, write_table
from eitopt.recordings.breathing import LUNG
from eitopt.recordings.breaths import find_breaths
from eitopt.recordings.chest import Chest
from eitopt.recordings.series import Series, check_series


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PeepTrial:
    """The outcome of `peep_trial`, for s steps in the order in which they were given.

    Attributes:
        series: The one that was analysed.
        peep: (s,) each step's pressure.
        breaths: (s,) how many breaths were averaged in each.
        compliance: (s, c) the tidal fall of ln σ over the driving pressure. It is zero outside the
            lungs, which are where it exceeds 20 % of its maximum in any step.
        collapse_map: (s, c) in %: how much of its best compliance a cell has lost at a PEEP below
            its best one. It is NaN outside the lungs.
        overdistension_map: (s, c) the same at a PEEP above its best one.
        total_compliance: (s,) the mean of the `compliance` over the body.
        collapse: (s,) in %: the mean of its map, weighted by each cell's best compliance.
        overdistension: (s,) likewise.
        crossing: The PEEP at which those two are equal, by linear interpolation.
    """

    series: Series
    peep: Array
    breaths: Array
    compliance: Array
    collapse_map: Array
    overdistension_map: Array
    total_compliance: Array
    collapse: Array
    overdistension: Array
    crossing: float

    def __repr__(self) -> str:
        return (
            f"PEEP trial of {len(self.peep)} steps: the compliance is greatest at "
            f"{self.peep[self.total_compliance.argmax()]:g}, and collapse equals overdistension "
            f"at {self.crossing:.3g}"
        )

    def table(self) -> Iterator[list[Any]]:
        """Give a header, and then a row for each step."""
        yield ["PEEP", "breaths", "compliance", "collapse (%)", "overdistension (%)"]
        columns = self.peep, self.breaths, self.total_compliance, self.collapse, self.overdistension
        yield from map(list, zip(*columns, strict=True))

    def plot(self) -> Any:
        """Draw the curves and each step's maps, and return the Matplotlib figure."""
        from eitopt.plots.peep import plot_trial

        return plot_trial(self)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the `table` as .csv, .tsv or .xlsx, or the `plot` as .png, .pdf or .svg."""
        if (suffix := Path(path).suffix.lower()) in TABLES:
            write_table(self.table(), path, overwrite)
        elif suffix in exports.PICTURES:
            exports.write_figure(self.plot(), path, overwrite)
        else:
            formats = ", ".join((*TABLES, *exports.PICTURES))
            raise EitError(f"cannot write {path}: the formats of a PEEP trial are {formats}")


def peep_trial(
    series: Series,
    peep: ArrayLike,
    driving_pressure: ArrayLike,
    steps: Sequence[tuple[float, float]] | None = None,
) -> PeepTrial:
    """Compare the regional compliance over the steps of a PEEP trial (Costa et al., 2009).

    The pressures may be in any one unit, such as cmH2O.

    Args:
        series: Of the whole trial.
        peep: (s,) each step's positive end-expiratory pressure. No two may be the same.
        driving_pressure: The plateau pressure less the PEEP: one for all steps, or (s,).
        steps: For each step, the times in s between which its breaths are averaged. Leave out the
            first breaths after each change. By default each of the series' files is a step.
    """
    chest, pressures = Chest(check_series(series, "peep_trial")), real(peep, "peep").ravel()
    count, driving = len(pressures), real(driving_pressure, "driving_pressure").ravel()
    if count < 2 or len(set(finite(pressures, "peep", (count,)))) < count:
        raise EitError(
            "a trial needs two or more steps, each at another PEEP: analyse the steps up and the "
            "steps down apart"
        )
    if len(driving) not in (1, count) or not (np.isfinite(driving) & (driving > 0)).all():
        raise EitError(
            f"driving_pressure must be one positive number, or one for each of {count} steps"
        )
    frames, changes, _ = find_breaths(chest, None)
    within = _within(series, frames, steps, count)
    for step in np.flatnonzero(~within.any(axis=1))[:1]:
        raise EitError(f"step {step + 1}, at a PEEP of {pressures[step]:g}, holds no whole breath")
    counts, volumes = within.sum(axis=1), series.mesh.volumes
    compliance = np.maximum(within @ changes @ series.basis, 0) / (counts * driving)[:, None]
    lungs = (compliance > LUNG * compliance.max(axis=1, keepdims=True)).any(axis=0)
    compliance *= lungs
    best, best_peep = compliance.max(axis=0), pressures[compliance.argmax(axis=0)]
    loss, weights = 100 * (1 - compliance / np.where(lungs, best, np.nan)), best * volumes
    maps = [
        loss * side for side in (pressures[:, None] < best_peep, pressures[:, None] > best_peep)
    ]
    collapse, overdistension = (np.nan_to_num(each) @ weights / weights.sum() for each in maps)
    return PeepTrial(
        series=series,
        peep=pressures,
        breaths=counts,
        compliance=compliance,
        collapse_map=maps[0],
        overdistension_map=maps[1],
        total_compliance=compliance @ volumes / volumes.sum(),
        collapse=collapse,
        overdistension=overdistension,
        crossing=_crossing(pressures, overdistension - collapse),
    )


def _within(series: Series, frames: Array, steps: Any, count: int) -> Array:
    """Give (s, b) whether each breath belongs to each step."""
    if steps is None:
        if len(series.starts) != count:
            raise EitError(
                f"there are {count} pressures and {len(series.starts)} files: give the `steps`, as "
                "the times at which each starts and ends"
            )
        return np.equal.outer(
            range(1, count + 1), np.searchsorted(series.starts, frames[:, 1], "right")
        )
    if series.times is None:
        raise EitError("the steps are in s, and need the recording's times or its frame_rate")
    spans, times = finite(steps, "steps", (count, 2)), series.times[frames]
    return (spans[:, :1] <= times[:, 0]) & (times[:, 2] <= spans[:, 1:])


def _crossing(pressures: Array, excess: Array) -> float:
    """Give the lowest pressure at which the `excess` of overdistension reaches zero."""
    pressures, excess = (each[np.argsort(pressures)] for each in (pressures, excess))
    pair = slice(max((first := int(np.argmax(excess >= 0))) - 1, 0), first + 1)
    return float(np.interp(0, excess[pair], pressures[pair]))
