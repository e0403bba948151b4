import numpy as np
from hypothesis import given
from scipy.cluster import hierarchy
from scipy.sparse.csgraph import connected_components

from jmmo.algorithms import MMOEADC
from tests import twins
from tests.algorithms.handmade import KEY, context, kept, population, run


def scaled(values):
    return (values - values.min(axis=0)) / np.ptp(values, axis=0)


def survivors(x, f, size):
    n, feasible = len(x), np.zeros(len(x))
    cluster = connected_components(np.abs(scaled(x) - scaled(x)[:, None]).max(axis=-1) < 0.1)[1]
    ranks = twins.rank(f, feasible)
    local = twins.by_group(lambda *a: (twins.rank(*a) == 0) * (len(a[0]) > 5), cluster, f, feasible)
    alive = next(a for r in range(n) if (a := (local > 0) | (ranks <= r)).sum() >= size)
    rows = np.flatnonzero(alive)
    label = hierarchy.fcluster(hierarchy.ward(scaled(f[rows])), size, "maxclust")
    while len(rows) > size:
        distances = np.sqrt(twins.squared_distances(scaled(x[rows]))) + np.diag(rows + np.inf)
        victim = np.lexsort((-(1 / distances).sum(axis=1), -np.bincount(label)[label]))[0]
        rows, label = np.delete(rows, victim), np.delete(label, victim)
    return rows


@given(twins.generators)
def test_survival_matches_the_definition(form, rng):
    x = rng.random((6, 2))[rng.integers(6, size=40)] + rng.normal(0, 0.03, (40, 2))
    f1 = rng.random(40)
    f = np.column_stack([f1, 1 - f1]) + rng.choice([0.01, 0.3, 2]) * rng.random((40, 1))
    merged = population(x, f)
    found = form(MMOEADC.tell, MMOEADC(pop_size=20), KEY, merged[:20], merged[20:], context(0, 1))
    assert kept(found) == sorted(merged.x[survivors(merged.x, merged.f, 20), 0])


def test_isolated_members_breed_more():
    x = np.append(np.arange(150) / 150, 10 + np.arange(50))
    algorithm = MMOEADC(pop_size=200, crossover_rate=0.0, mutation_rate=0.0)
    batch, _ = run(algorithm.ask, KEY, population(x, np.zeros((200, 2))), context(0, 100))
    assert np.mean(batch.x > 5) > 0.35  # a quarter by chance
