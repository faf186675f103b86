"""Bad values are found in each frame by itself, and are replaced by what the others predict.

An electrode is bad in a frame if its values are impossible, or if they contradict the other
electrodes' values. A whole frame is bad if too many electrodes are, or if it breaks reciprocity.

A bad value is replaced, and not just left out, since an image fades beside a missing electrode.
The prediction is the Gaussian conditional mean. Its covariance is that of the recording's sound
frames, with a smooth prior for what those do not show.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from eitopt.arrays import Array
from eitopt.errors import EitError
from eitopt.recordings.changes import Changes

PATTERNS = 10
"""So many of the frames' principal components are signal: breaths, beats and movement."""

# An electrode is bad if the χ² for each of its values is this many times that of the other values.
_BAD_ELECTRODE_RATIO = 30
_SCATTER = 0.1  # the part of a value's change that no model foresees
_IN_A_CHEST, _ANYWHERE = 2.0, 100.0  # the greatest factor by which a value can change
_BAD_ELECTRODE_SHARE = 0.75  # of an electrode's values: if more are impossible, it is bad
# A frame is bad if this share of the values of its sound electrodes is impossible.
_BAD_FRAME_SHARE = 0.2
_RECIPROCITY = 0.03  # of each value: how far a sound device may break it
_MODEL_WEIGHT = 0.1  # in a prediction, the weight of the body's model against plain smoothness
_PRIOR_WEIGHT = 0.01  # and that of both against the frames that were seen
_LEAST_FRAME_SHARE = 0.1  # of the frames: a pattern of change that fewer have may be a fault
_UNKNOWN_VARIANCE = 1e4  # the variance of what is unknown, over that of the signal


class Faults(NamedTuple):
    """What is wrong in each of some frames.

    Attributes:
        electrodes: (frames, m) which are bad.
        gaps: (frames,) whether other values are missing.
        lost: (frames,) whether the whole frame is bad.
    """

    electrodes: Array
    gaps: Array
    lost: Array


class Screen:
    """Finds and replaces the bad values in the rows of a model.

    Args:
        model: The model.
        sample: (frames, n) rows from all over the recording. There may be none.
        noise: (n,) that of the rows, if the sample is too short to show it.
        chest: Whether the body is a chest, whose values cannot change much.
        bad: The electrodes to leave out, or None if they are to be found.

    Attributes:
        bad: The electrodes that are bad throughout.
        sample: The rows of the sample's sound frames.
    """

    def __init__(
        self, model: Changes, sample: Array, noise: Array, chest: bool, bad: Sequence[int] | None
    ) -> None:
        self._model, self._is_chest, self._searches = model, chest, bad is None
        self._most = len(model.touches) // 4
        self.bad = _bad_in_the_base(model) if bad is None else sorted(set(bad))
        self._unknown = np.isnan(model.base)
        smooth, variances = model.smooth, model.signal.diagonal()
        smooth /= np.median(smooth.diagonal() / variances)
        self._prior = smooth + _MODEL_WEIGHT * model.signal + np.diag(0.05**2 * variances)
        self._predictor = self._precision(self._prior)
        self._size, self._asymmetry = float(np.median(noise**2 / variances)), _RECIPROCITY / 3
        self._least_size = self._size / _UNKNOWN_VARIANCE
        self._middle, self._usual = np.zeros(len(noise)), np.zeros((len(noise), 0))
        self._use_noise(noise)
        self.sample = self._learn(sample) if len(sample) else sample
        if bad is None and len(self.bad) > self._most:
            raise EitError(
                f"{len(self.bad)} of the {len(model.touches)} electrodes contradict the others. "
                "Check the order of the cables, the electrodes' places and the protocol"
            )

    def __call__(self, rows: Array) -> tuple[Array, Faults]:
        """Give the (frames, n) rows with the bad values replaced, and the faults.

        The rows of a frame that is lost are NaN.
        """
        rows, faults = self._possible_rows(rows)
        touches, counts = self._model.touches, self._model.touches.sum(axis=1)
        if self._searches:
            # No electrode's share of a frame's χ² can exceed the whole. A fault leaks into the
            # usual patterns, and would pass for a large change if that were allowed for here.
            level = self._level(rows) * (self._scale(rows) if self._usual.size else 1)
            level *= rows.shape[1] / counts[counts > 0].min(initial=rows.shape[1])
            if (suspect := (level > _BAD_ELECTRODE_RATIO) & ~faults.lost).any():
                found = faults.electrodes.copy()
                found[suspect] = self._contradicting(rows[suspect], found[suspect])
                # A frame between two in which an electrode is bad does not clear it.
                found[1:-1] |= found[:-2] & found[2:]
                rows = self._predicted(rows, (found & ~faults.electrodes) @ touches)
                faults.electrodes[:] = found
        # A change that breaks reciprocity is junk, if that is a large part of it and not the usual.
        asymmetry, change = self._asymmetries(rows)
        usual = np.sqrt(
            self._size * np.median(self._model.signal.diagonal() / self._model.sizes**2)
        )
        faults.lost[asymmetry > np.maximum(max(10 * self._asymmetry, usual), change / 3)] = True
        rows[faults.lost] = np.nan
        faults.electrodes[faults.lost], faults.gaps[faults.lost] = False, False
        return rows + self._middle, faults

    def _learn(self, sample: Array) -> Array:
        """Learn the usual changes, and give the sample's sound rows.

        The first round learns from all frames that are possible, and the second from those that
        the first has found sound.
        """
        rows, faults = self._possible_rows(sample)
        rows = rows[~faults.lost]
        for _ in range(2):
            if len(rows) >= 2 * PATTERNS:
                self._learn_from(rows)
            rows, faults = self(sample)
            # One that is seldom sound shows too little of itself to be imaged in those frames.
            is_bad = faults.electrodes.sum(axis=0) > 0.9 * np.sum(~faults.lost)
            self.bad = sorted({*self.bad, *np.flatnonzero(is_bad & self._searches).tolist()})
            sound = ~(faults.lost | np.delete(faults.electrodes, self.bad, axis=1).any(axis=1))
            rows = rows[sound if sound.any() else ~faults.lost]
        if len(rows) >= 2 * PATTERNS:
            away = self._model.ungrounded(rows - self._middle)
            seen = away.T @ away.conj() / len(rows) + np.diag(self._noise**2)
            self._predictor = self._precision(seen + _PRIOR_WEIGHT * self._size * self._prior)
        return self._model.ungrounded(rows)

    def _learn_from(self, rows: Array) -> None:
        self._middle = _middle(rows, self._model.sizes)
        rows = rows - self._middle
        self._usual = _usual_patterns(self._relative(rows))
        self._size = max(float(np.quantile(self._sizes(rows), 0.75)), self._least_size)
        self._asymmetry = max(float(np.median(self._asymmetries(rows)[0])), 1e-5)
        noise = np.median(scatter(self._model.ungrounded(rows).real))
        self._use_noise(np.full(rows.shape[1], noise))

    def _relative(self, rows: Array) -> Array:
        return self._model.ungrounded(rows) / self._model.sizes

    def _use_noise(self, noise: Array) -> None:
        model, self._noise = self._model, noise
        change = model.signal + model.nuisances + _SCATTER**2 * np.diag(model.signal.diagonal())
        usual = self._usual * model.sizes[:, None]
        self._tester = self._precision(
            self._size * change + np.diag(noise**2) + usual @ usual.conj().T
        )

    def _precision(self, covariance: Array) -> Array:
        """Invert a covariance of the rows, with the grounds left free."""
        if (grounds := self._model.grounds).size:
            grounds = grounds / np.linalg.norm(grounds, axis=0)
            covariance = (
                covariance + _UNKNOWN_VARIANCE * covariance.real.max() * grounds @ grounds.conj().T
            )
        return linalg.inv(covariance)

    def _possible_rows(self, rows: Array) -> tuple[Array, Faults]:
        """Give the rows less the middle one, without what is missing, impossible or always bad."""
        model, touches = self._model, self._model.touches
        missing = ~np.isfinite(rows)
        rows, clear = np.where(missing, 0, rows), model.clear
        ratios, most = model.ratios(rows), _IN_A_CHEST
        if not self._is_chest:  # where an object can turn a value's sign
            ratios, most = np.abs(ratios), _ANYWHERE
        wild = ((ratios < 1 / most) | (ratios > most)) & clear
        judged = (touches & clear & ~self._unknown).T.astype(np.float32)
        electrodes = (missing | wild * self._searches) @ judged > _BAD_ELECTRODE_SHARE * judged.sum(
            axis=0
        )
        electrodes[:, self.bad] = True
        blamed = electrodes @ touches.astype(np.float32) > 0
        lost = (wild & ~blamed).sum(axis=1) > _BAD_FRAME_SHARE * (clear & ~blamed).sum(axis=1)
        lost |= electrodes.sum(axis=1) > max(self._most, len(self.bad))
        lost |= (missing & ~blamed).sum(axis=1) > _BAD_ELECTRODE_SHARE * (~blamed).sum(axis=1)
        rows = np.where(lost[:, None], 0, rows - self._middle)
        faults = Faults(electrodes, (missing & ~blamed & ~self._unknown).any(axis=1), lost)
        return self._predicted(rows, (missing | blamed) & ~lost[:, None]), faults

    def _predicted(self, rows: Array, unknown: Array) -> Array:
        """Give the rows, with the (frames, n) `unknown` ones predicted from the others."""
        rows, groups = np.where(unknown, 0, rows), dict[bytes, list[int]]()
        for frame in np.flatnonzero(unknown.any(axis=1)).tolist():
            groups.setdefault(unknown[frame].tobytes(), []).append(frame)
        for frames in groups.values():
            own = self._predictor[mask := unknown[frames[0]]]
            rows[np.ix_(frames, mask)] = -np.linalg.solve(own[:, mask], own @ rows[frames].T).T
        return rows

    def _contradicting(self, rows: Array, known: Array) -> Array:
        """Give the (frames, m) electrodes that are `known` to be bad, or contradict the others.

        The worst electrodes are taken out one by one, so that the rest show what χ² is usual in
        that frame. Those that stand far above it are bad.
        """
        touches, frames, found, steps = self._model.touches, np.arange(len(rows)), known.copy(), []
        for _ in range(self._most):
            drops = np.where(found, 0, _drops(self._tester, rows, touches))
            found[frames, drops.argmax(axis=1)] = True
            steps.append((drops.max(axis=1), found.copy()))
            rows = self._predicted(rows, found @ touches)
        usual, found = np.maximum(self._level(rows), 1) * self._scale(rows), known.copy()
        for drop, so_far in steps:
            found[drop > _BAD_ELECTRODE_RATIO * usual] = so_far[drop > _BAD_ELECTRODE_RATIO * usual]
        return found

    def _level(self, rows: Array) -> Array:
        """Give each frame's χ² per value, if the body has changed by as much as it seems to."""
        return np.mean(rows.conj() * (rows @ self._tester.T), axis=1).real / self._scale(rows)

    def _scale(self, rows: Array) -> Array:
        return np.maximum(self._sizes(rows) / self._size, 1)

    def _sizes(self, rows: Array) -> Array:
        """Estimate each frame's variance of ln σ's change, even if half of the rows are bad."""
        model, rows = self._model, self._relative(rows)
        rest = (rows - rows @ self._usual.conj() @ self._usual.T) * model.sizes
        ratios = np.abs(rest) ** 2 / model.signal.diagonal()
        return _quantile(ratios, 0.4) / 0.275  # that quantile of χ²

    def _asymmetries(self, rows: Array) -> tuple[Array, Array]:
        """Give the fraction of a value that usually breaks reciprocity, and that has changed."""
        rows, sizes = self._model.ungrounded(rows).real, self._model.sizes
        broken = rows - rows @ self._model.reciprocal
        return _quantile(np.abs(broken) / sizes, 0.5), _quantile(np.abs(rows) / sizes, 0.5)


def scatter(rows: Array) -> Array:
    """Give (n,) what the leading principal components leave of each column of (frames, n) rows."""
    count = min(PATTERNS, len(rows) // 4)
    U, values, V = np.linalg.svd(rows, full_matrices=False)
    left = U[:, count:] * values[count:] @ V[count:] if count else 0 * rows
    return np.sqrt(np.sum(left**2, axis=0) / (len(rows) - count))


def _middle(rows: Array, sizes: Array) -> Array:
    """Give the mean of that half of the (frames, n) rows which lies nearest to their median."""
    distances = np.abs((rows.real - np.median(rows.real, axis=0)) / sizes).sum(axis=1)
    return rows[distances <= np.median(distances)].mean(axis=0)


def _usual_patterns(rows: Array) -> Array:
    """Give the (n, q) orthonormal patterns that many of the (frames, n) rows have in common.

    Each frame counts alike, however large it is, so that a brief fault is not among them.
    """
    directions = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
    _, values, patterns = np.linalg.svd(directions, full_matrices=False)
    return patterns[values**2 > _LEAST_FRAME_SHARE * len(rows)].T


def _bad_in_the_base(model: Changes) -> list[int]:
    """Find the electrodes whose values in the model's own frame are wild or break reciprocity."""
    touches, own = model.touches, model.own
    judged = touches & np.isfinite(model.base) & model.clear
    is_bad = judged @ (1.0 * model.wild) > _BAD_ELECTRODE_SHARE * judged.sum(axis=1)
    is_bad |= ~(touches & np.isfinite(model.base)).any(axis=1)
    bad = np.flatnonzero(is_bad & touches.any(axis=1)).tolist()
    noise = np.diag((_RECIPROCITY * model.sizes) ** 2)
    any_body = _UNKNOWN_VARIANCE * np.mean(own**2) * model.reciprocal + noise
    while len(bad) < len(touches) // 4:
        kept = ~touches[bad].any(axis=0) & np.isfinite(model.base)
        precision, counts = linalg.inv(any_body[np.ix_(kept, kept)]), touches[:, kept].sum(axis=1)
        drops = _drops(precision, own[None, kept], touches[:, kept])[0]
        worst, total = int(drops.argmax()), own[kept] @ precision @ own[kept]
        usual = np.median(drops[counts > 0]) if counts.any() else np.inf
        if drops[worst] <= max(
            _BAD_ELECTRODE_RATIO / 3, 2 * usual, total / 3 / max(counts[worst], 1)
        ):
            break
        bad.append(worst)
    return sorted(bad)


def _drops(precision: Array, rows: Array, touches: Array) -> Array:
    """Give the (frames, m) fall of χ² for each value that is left out with an electrode."""
    alpha, drops = precision @ rows.T, []
    for own in touches:
        fall = alpha[own].conj() * np.linalg.solve(precision[np.ix_(own, own)], alpha[own])
        drops.append(fall.real.sum(axis=0) / max(own.sum(), 1))
    return np.transpose(drops)


def _quantile(values: Array, fraction: float) -> Array:
    place = int(fraction * values.shape[1])
    return np.partition(values, place, axis=1)[:, place]
