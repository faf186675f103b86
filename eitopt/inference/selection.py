"""Greedy model selection: take any move that leads to a likelier model, until none does."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

Candidate = TypeVar("Candidate")


def select(
    start: Candidate,
    moves: Sequence[Callable[[Candidate], Iterable[Candidate]]],
    rank: Callable[[Candidate], float],
) -> Iterator[Candidate]:
    """Give the `start`, and then each model that is likelier than the one before it.

    Args:
        start: A fitted model.
        moves: Each gives the fitted neighbours of a model. They are asked in this order, and only
            until one gives a better model.
        rank: -2 log of a model's posterior probability, up to a constant. A step must lower it by
            more than 1, which is about how well it is known.
    """
    best: Candidate | None = start
    while best is not None:
        yield best
        bar, trials = rank(best) - 1, (each for move in moves for each in move(best))
        best = next((each for each in trials if rank(each) < bar), None)


def last(models: Iterable[Candidate]) -> Candidate:
    """Give the last of ever better models. The others are let go, since each is large."""
    return deque(models, maxlen=1).pop()
