"""Which frame each entry of a log belongs to, where only the order of the entries says so."""

import numpy as np

from eitopt.arrays import Array

_TURNS = 20  # of the cycle, which are looked at to learn it
_FEW_KEYS = 8  # keys: with more, a key that comes twice in succession was repeated within its frame


def frames_by_order(keys: Array) -> Array | None:
    """Give each entry's frame, from the `keys` that say what it measures, counted from 0.

    A device goes through its keys in a cycle, and a frame ends where that cycle starts again. So an
    entry that is missing moves no other. A log in any other order must have each key equally often,
    or else the frames are not known and the answer is None.
    """
    counts = np.bincount(keys)
    counts = counts[counts > 0]
    steps = np.diff(_places_in_the_cycle(keys)[keys], prepend=-1)
    frames = np.cumsum(steps < 0 if len(counts) > _FEW_KEYS else steps <= 0)
    if np.median(counts) / 1.5 < frames[-1] + 1 < 1.5 * counts.max():
        return frames
    if np.ptp(counts):
        return None
    frames[np.argsort(keys, kind="stable")] = np.arange(len(keys)) % counts[0]
    return frames


def _places_in_the_cycle(keys: Array) -> Array:
    """Give each key's place in the cycle.

    A long run of entries without a repeat shows the cycle, unless some are missing from it. So a
    few such runs are tried, and the one that the log goes round the fewest times is taken.
    """
    sample = keys[: _TURNS * (keys.max() + 1)]
    order, before = np.argsort(sample, kind="stable"), np.full(len(sample), -1)
    is_repeat = np.diff(sample[order]) == 0
    before[order[1:][is_repeat]] = order[:-1][is_repeat]
    starts, ends = np.maximum.accumulate(before + 1), np.arange(len(sample)) + 1
    firsts, tried = np.sort(np.unique(keys, return_index=True)[1]), []
    for part in np.array_split(np.arange(len(sample)), min(_TURNS, len(sample))):
        end = part[np.argmax((ends - starts)[part])]
        if ends[end] - starts[end] < np.max(ends - starts) * 0.9:
            continue
        cycle = sample[starts[end] : ends[end]].tolist()
        for entry in firsts[~np.isin(keys[firsts], cycle)]:  # after the key that it follows
            cycle.insert(cycle.index(keys[entry - 1]) + 1 if entry else 0, keys[entry])
        places = np.zeros(keys.max() + 1, np.int32)
        places[cycle] = np.arange(len(cycle))
        tried.append((np.sum(np.diff(places[sample]) % len(cycle)), cycle, places))
    _, cycle, places = min(tried, key=lambda each: each[0])
    # The cycle begins between the log's last entry and its first, which makes the fewest frames.
    first, last = places[keys[[0, -1]]]
    between = np.roll(cycle, -last - 1)[: (first - last - 1) % len(cycle) + 1]
    begin = between.min() if len(between) <= len(cycle) / 2 + 1 else keys[0]
    return (places - places[begin]) % len(cycle)
