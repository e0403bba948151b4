import numpy as np

from jmmo.algorithms import MMODE
from jmmo.operators.population import Ranked
from tests.algorithms.handmade import KEY, context, population, run


def test_breeds_from_the_better_half_and_steps_back_from_a_bound():
    # The pool is four times 0 and once 4. With 4 as the base the mutant is 4; otherwise the step
    # is ±2, and -2 is tried again as +2. Clipping would give 0, and the other half 50 or so.
    x = [0, 0, 0, 0, 4] + [100] * 5
    state = Ranked(population(x, np.zeros((10, 2))), np.arange(10) // 5, np.zeros(10))
    batch, _ = run(MMODE.ask, MMODE(pop_size=10), KEY, state, context(0, 100))
    assert set(batch.x[:, 0]) == {2, 4}
