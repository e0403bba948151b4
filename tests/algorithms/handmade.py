"""Small populations and contexts, for the cases that are worked out by hand."""

import jax
import numpy as np

from jmmo.algorithms import Context, Population
from jmmo.engine.xla.devices import compiled

KEY = np.array([1, 2], np.uint32)


def population(x, f, violation=0):
    """A list of numbers stands for points of one variable."""
    x, f = (np.array(a, np.float32).reshape(len(a), -1) for a in (x, f))
    return Population(x, f, np.full(len(x), violation, np.float32))


def context(lower, upper, n_obj=2, generation=1, n_evals=0, max_evals=1000):
    bounds = (np.array(bound, np.float32, ndmin=1) for bound in (lower, upper))
    return Context(*bounds, *map(np.int32, (max_evals, n_evals, generation)), n_obj=n_obj)


def run(fn, *args):
    """`fn(*args)`, compiled in one piece, as NumPy."""
    return jax.device_get(compiled(fn)(*args))


def analyse(algorithm, evaluate):
    """Step through phases 0 and 1 on four variables. Returns the state and the phases taken."""
    kind, rng, box = type(algorithm), np.random.default_rng(0), ([0] * 4, [1] * 4)
    first = evaluate(rng.random((algorithm.pop_size, 4)))
    state, phases = run(kind.init, algorithm, KEY, first, context(*box)), []
    for generation in range(1, 20):
        now = context(*box, generation=generation)
        if (phase := run(kind.phase, algorithm, state, now)) == 2:
            break
        ask, tell = (step.__func__ for step in algorithm.phases()[phase])
        batch, state = run(ask, algorithm, rng.integers(2**32, size=2, dtype=np.uint32), state, now)
        state = run(tell, algorithm, KEY, state, evaluate(batch.x), now)
        phases.append(phase)
    return state, phases


def kept(population):
    """The first variable of the valid rows, sorted."""
    return sorted(population.x[population.valid][:, 0].tolist())
