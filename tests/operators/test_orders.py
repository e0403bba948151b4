"""The moves of permutations, beside what lists do."""

import itertools

import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jmmo.operators import orders

N = 7


def neighbours(order):
    return {frozenset(pair) for pair in itertools.pairwise(order)}


@given(
    st.permutations(range(N)),
    st.permutations(range(N)),
    st.integers(0, N - 1),
    st.integers(0, N - 1),
)
def test_each_move_is_that_of_a_list(order, mate, a, b):
    (first, last), at = sorted((a, b)), np.argsort(order).astype(np.int32)
    head, middle, tail = order[:first], order[first : last + 1], order[last + 1 :]
    swapped, rest = order.copy(), [item for item in mate if item not in middle]
    swapped[a], swapped[b] = order[b], order[a]
    pairs = [
        (orders.reverse(at, first, last), head + middle[::-1] + tail),
        (orders.rotate(at, first, last, 1), head + middle[-1:] + middle[:-1] + tail),
        (orders.swap(at, first, last), swapped),
        (
            orders.order_crossover(at, np.argsort(mate), first, last),
            rest[:first] + middle + rest[first:],
        ),
    ]
    for places, expected in pairs:
        assert np.argsort(places).tolist() == expected


def test_children_are_orders_that_differ_and_take_over_a_mates_neighbours():
    rng = np.random.default_rng(0)
    order, mate = (rng.permuted(np.tile(np.arange(N), (200, 1)), axis=1) for _ in range(2))
    at = order.argsort().astype(np.int32), mate.argsort().astype(np.int32)
    children = np.array(jax.jit(orders.moves)(np.uint32([1, 2]), *at))
    assert (np.sort(children) == np.arange(N)).all()
    assert (children[:5] != at[0]).any(axis=-1).all()
    for guided in children[3:5].argsort():
        for ours, theirs, child in zip(order, mate, guided, strict=True):
            assert neighbours(child) & (neighbours(theirs) - neighbours(ours))
