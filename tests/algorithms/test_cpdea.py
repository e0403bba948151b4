import jax
import numpy as np
from hypothesis import given

from jmmo.algorithms import CPDEA
from jmmo.algorithms.multimodal.cpdea import State
from jmmo.operators.sparsity import Spaced
from tests import twins
from tests.algorithms.handmade import KEY, context, kept, population


@given(twins.generators)
def test_a_step_matches_the_definition(form, rng):
    x, f, n = rng.random((21, 2), np.float32), rng.random((21, 2), np.float32), 21
    if rng.random() < 0.5:  # so that the archive overflows
        f[:, 1] = 1 - f[:, 0]
    d, width = np.sqrt(twins.squared_distances(x)), 2 / np.sqrt(n)
    beaten = np.array([[twins.dominates(f, [0] * n, j, i) for j in range(n)] for i in range(n)])
    c = (beaten * np.exp(-(d**2) / (2 * width**2))).sum(axis=1) / (width * np.sqrt(2 * np.pi))
    victim = twins.nearest_total(d / (1 + (c + c[:, None]) / 2), 3).argmin()
    front = ~beaten.any(axis=1)
    if front.all():
        front[(twins.relative_room(x, 3) + twins.relative_room(f, 3)).argmin()] = False

    algorithm, box, merged = CPDEA(pop_size=20), context([0, 0], [1, 1]), population(x, f)
    state = form(CPDEA.init, algorithm, KEY, merged[:20], box)
    state = form(CPDEA.tell, algorithm, KEY, state, merged[20:], box)
    assert kept(state.explorers.members) == sorted(np.delete(x[:, 0], victim))
    assert kept(state.archive.members) == sorted(x[front, 0])


def test_breeds_from_the_roomy_and_late_from_the_loneliest_in_the_archive():
    room, f = np.float32([1, 2, 9, 3]), np.zeros((4, 2))
    state = State(*(Spaced(population(np.arange(4) + at, f), room) for at in (0, 10)))
    state = jax.device_put(state)
    algorithm = CPDEA(pop_size=4, crossover_rate=0.0, mutation_rate=0.0)
    keys = np.random.default_rng(0).integers(2**32, size=(400, 2), dtype=np.uint32)
    ask = jax.jit(jax.vmap(lambda key, now: algorithm.ask(key, state, now)[0].x, (0, None)))
    early, late = (np.ravel(ask(keys, context(0, 20, n_evals=n))) for n in (400, 600))
    assert early.max() == 3
    assert np.mean(early == 2) > 3 * np.mean(early == 0)
    assert set(late[late > 3]) == {12}
    assert 0.4 < np.mean(late == 12) < 0.6
