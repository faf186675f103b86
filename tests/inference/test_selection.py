import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from eitopt.inference.selection import select


@given(st.lists(st.integers(-9, 9), min_size=1, max_size=8), st.sets(st.integers(0, 7)))
def test_of_independent_effects_it_keeps_those_that_pay_their_price(effects, start):
    """With orthogonal regressors the best subset is known: each z² above the price."""
    z, price = np.array(effects), 12
    every = set(range(len(z)))

    def rank(chosen):
        return sum(z[each] ** 2 for each in every - chosen) + price * len(chosen)

    moves = [lambda old: (old | {n} for n in every), lambda old: (old - {n} for n in old)]
    path = list(select(start & every, moves, rank))
    assert path[-1] == set(np.flatnonzero(z**2 > price))
    assert (np.diff([rank(each) for each in path]) < 0).all()
