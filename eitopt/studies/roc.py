"""Receiver operating characteristics, with their confidence intervals."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from eitopt.arrays import Array, positive, real
from eitopt.errors import EitError

_RESAMPLES = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Roc:
    """A ROC curve, which shows how well some scores separate two groups. `roc` makes it.

    Attributes:
        auc: The area under the curve: the probability that a positive outscores a negative.
        auc_interval: (low, high), by DeLong's variance on the logit scale. Where the groups are
            parted fully that is zero, and the lower end is the chance that so many pairs would be.
        false_positive_rate: (n,) from 0 to 1: one less the specificity, at each threshold. Straight
            lines between the points give the curve, which slopes where scores are tied.
        true_positive_rate: (n,) the sensitivity there.
        band: (2, n) its pointwise interval, by a stratified bootstrap.
    """

    auc: float
    auc_interval: tuple[float, float]
    false_positive_rate: Array
    true_positive_rate: Array
    band: Array

    def __repr__(self) -> str:
        return "Roc(AUC {:.3f}, from {:.3f} to {:.3f})".format(self.auc, *self.auc_interval)

    def sensitivity(self, specificity: float) -> float:
        """Give the greatest true positive rate that has at least this specificity."""
        return float(
            self.true_positive_rate[self.false_positive_rate <= 1 - specificity + 1e-12].max(
                initial=0
            )
        )

    def plot(self, ax: Any = None, label: str = "") -> Any:
        """Draw the curve in its band, and return the Matplotlib figure."""
        from matplotlib import pyplot

        ax = ax or pyplot.subplots(figsize=(4.6, 4.4), layout="constrained")[1]
        text = "{} AUC {:.2f} ({:.2f} to {:.2f})".format(label, self.auc, *self.auc_interval)
        (line,) = ax.plot(self.false_positive_rate, self.true_positive_rate, label=text.strip())
        ax.fill_between(
            self.false_positive_rate,
            *self.band,
            alpha=0.2,
            color=line.get_color(),
            lw=0,
        )
        ax.plot([0, 1], [0, 1], ":", color="0.6")
        ax.set(xlabel="1 − specificity", ylabel="sensitivity", aspect="equal")
        ax.legend(loc="lower right")
        return ax.figure


def roc(scores: ArrayLike, positives: ArrayLike, *, level: float = 0.95) -> Roc:
    """Compute the ROC curve of scores, such as `log_odds`, that should be high for `positives`.

    Args:
        scores: One for each case.
        positives: (n,) True for the cases that have what is sought.
        level: The probability of the intervals.
    """
    scores, truth = real(scores, "scores"), np.asarray(positives)
    if scores.ndim != 1 or truth.shape != scores.shape or not np.isin(truth, (0, 1)).all():
        raise EitError("roc needs a list of scores, and True or False for each")
    if np.isnan(scores).any():
        raise EitError(
            f"score {np.isnan(scores).argmax()} is NaN: leave failed cases out, and say so"
        )
    high, low = scores[truth == 1], scores[truth == 0]
    if min(len(high), len(low)) < 2 or positive(level, "level") >= 1:
        raise EitError("roc needs two or more cases of each kind, and a level below 1")

    ranks = stats.rankdata(np.append(high, low))
    beats = (ranks[: len(high)] - stats.rankdata(high)) / len(low)
    beaten = (ranks[len(high) :] - stats.rankdata(low)) / len(high)
    auc, variance = beats.mean(), beats.var(ddof=1) / len(high) + beaten.var(ddof=1) / len(low)
    if 0 < auc < 1:
        width = special.ndtri((1 + level) / 2) * np.sqrt(variance) / (auc * (1 - auc))
        ends = special.expit(special.logit(auc) + np.array([-width, width]))
    else:
        sure = ((1 - level) / 2) ** (1 / min(len(high), len(low)))
        ends = np.sort([auc, abs(1 - auc - sure)])

    false, true = _curve(high, low)
    is_top = np.append(np.diff(false) > 0, True)  # of an upright piece, and not its foot

    def heights(high: Array, low: Array) -> Array:
        x, y = _curve(high, low)
        return np.interp(false + 1e-9 * (2 * is_top - 1), x + 1e-12 * np.arange(len(x)) / len(x), y)

    band = stats.bootstrap(
        (high, low),
        heights,
        n_resamples=_RESAMPLES,
        vectorized=False,
        confidence_level=level,
        method="percentile",
        random_state=np.random.default_rng(0),
    ).confidence_interval
    return Roc(float(auc), (float(ends[0]), float(ends[1])), false, true, np.round(band, 6))


def _curve(high: Array, low: Array) -> tuple[Array, Array]:
    """Give the fractions of `low` and of `high` that reach each threshold, from above all down."""
    thresholds = np.unique(np.append(high, low))[::-1]
    false, true = (
        np.append(0, 1 - np.searchsorted(np.sort(each), thresholds) / len(each))
        for each in (low, high)
    )
    return false, true
