import jax
import numpy as np
from hypothesis import given

from jmmo.algorithms import MMEAWI
from jmmo.algorithms.multimodal.mmea_wi import State
from jmmo.operators.sparsity import Spaced
from tests import twins
from tests.algorithms.handmade import KEY, context, kept, population


@given(twins.generators)
def test_survival_matches_the_definition(form, rng):
    x, f, n = 9 * rng.random((30, 1), np.float32), rng.random((30, 2), np.float32), 30
    f[:, 1] = 1 - f[:, 0] + f[:, 1] / 5
    scaled = (f - f.min(axis=0)) / np.ptp(f, axis=0).astype(float)
    lag = (scaled[:, None] - scaled).max(axis=-1)
    c = np.abs(lag).max(axis=0)
    own = 1 - np.exp(-lag / (0.05 * c)).sum(axis=0)
    sigma = np.exp(-0.25) * np.ptp(x) / n
    w = np.exp(-twins.squared_distances(x) / (2 * sigma**2)) / (sigma * np.sqrt(2 * np.pi))
    fitness, alive = (w @ own) * w.sum(axis=1), np.ones(n, bool)
    for _ in range(15):
        alive[worst := np.where(alive, fitness, np.inf).argmin()] = False
        fitness += np.exp(-lag[worst] / (0.05 * c[worst]))
    now = context(0, 1, n_evals=250)
    found = form(MMEAWI.survive, MMEAWI(pop_size=15), KEY, population(x, f), now)
    assert kept(found) == sorted(x[alive, 0])


@given(twins.generators)
def test_the_archive_drops_one_by_both_spaces_and_the_rest_by_designs(form, rng):
    x, f1 = rng.random((14, 2), np.float32), rng.random(14, np.float32)
    f = np.column_stack([f1, 1 - f1])
    in_x = twins.relative_room(x, 5)
    in_x[(in_x + twins.relative_room(f, 5)).argmin()] = 0
    archive = form(MMEAWI._archive, MMEAWI(pop_size=12), population(x, f))
    assert kept(archive.members) == sorted(x[np.argsort(-in_x)[:12], 0])


def test_breeds_from_the_sparse_and_late_around_the_loneliest_in_the_archive():
    x, f = np.append(np.arange(15) / 15, [10, 20, 30, 40, 50]), np.zeros((20, 2))
    archive = Spaced(population(100 + np.arange(20), f), np.float32(np.arange(20) == 9))
    state = State(population(x, f), archive)
    state = jax.device_put(state)
    algorithm = MMEAWI(pop_size=20, crossover_rate=0.0, mutation_rate=0.0)
    keys = np.random.default_rng(0).integers(2**32, size=(400, 2), dtype=np.uint32)
    ask = jax.jit(jax.vmap(lambda key, now: algorithm.ask(key, state, now)[0].x, (0, None)))
    early, late = (np.ravel(ask(keys, context(0, 200, n_evals=n))) for n in (300, 500))
    assert early.max() < 51
    assert np.mean(early > 5) > 0.35  # a quarter by chance
    assert set(late[late > 51]) == {107, 108, 109, 110, 111}
