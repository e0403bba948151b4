import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jmmo.engine.xla import devices
from jmmo.operators.coverage import spread_out
from jmmo.operators.pruning import prune

N = 14
CASES = given(st.integers(0, 2**32 - 1), st.integers(0, N))


def slow_prune(f, alive, size):
    rows = list(np.flatnonzero(alive))
    while len(rows) > size:
        room = np.zeros(len(rows))
        for column in f[rows].T:
            line = np.argsort(column)
            room[line[1:-1]] += (column[line[2:]] - column[line[:-2]]) / np.ptp(column)
            room[line[[0, -1]]] = np.inf
        rows.pop(room.argmin())
    return rows


def slow_spread(distances, among, seeds, size):
    rows = list(np.flatnonzero(among & seeds)[:size])
    while len(rows) < min(size, among.sum()):
        left = [i for i in np.flatnonzero(among) if i not in rows]
        rows.append(max(left, key=lambda i: distances[i, rows].min(initial=np.inf)))
    return sorted(rows)


@CASES
def test_prune_matches_measuring_afresh_after_each_deletion(seed, size):
    rng = np.random.default_rng(seed)
    f, alive = rng.random((N, 3)), rng.random(N) < 0.8
    with devices.precision(True):
        found = jax.jit(prune)(f, alive, size)
    assert np.flatnonzero(found).tolist() == slow_prune(f, alive, size)


@CASES
def test_spread_out_matches_the_greedy_choice(seed, size):
    rng = np.random.default_rng(seed)
    x, among, seeds = rng.integers(9, size=(N, 2)), rng.random(N) < 0.8, rng.random(N) < 0.2
    distances = np.abs(x[:, None] - x).sum(axis=-1).astype(np.float32)
    found = jax.jit(spread_out)(distances, among, seeds, size)
    assert np.flatnonzero(found).tolist() == slow_spread(distances, among, seeds, size)
