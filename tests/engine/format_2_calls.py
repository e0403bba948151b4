"""The calls that wrote the files in `format_2`, at commit 7fd9b59. Never change either."""

import jax
import jax.numpy as jnp
import numpy as np

import jmmo
from jmmo.algorithms import NSGA2, Atlas, Piton


def costs(x, xp=jnp):
    return xp.stack([abs(x[0]), 1 - abs(x[0]) + xp.sum((abs(x[1:]) - 0.5) ** 2)])


def plain_costs(x):
    return costs(x, np)


def traced(n_var, **options):
    return jmmo.Problem(costs, [-1] * n_var, 1, **options)


def plain(n_var=2, **options):
    return jmmo.Problem(plain_costs, [-1] * n_var, 1, traceable=False, **options)


def limit(x):
    return x[0] - 0.8


def level(x):
    return x[1] - 0.5


# For each checkpoint, the arguments of `minimize`. It was stopped at half of its budget.
CHECKPOINTS = {
    "benchmark": (lambda: jmmo.problems.get("ZDT1_D2"), NSGA2(pop_size=40), 400),
    "equality": (lambda: traced(2, equalities=level), NSGA2(pop_size=40), 400),
    "plain": (lambda: plain(constraints=limit, equalities=level), NSGA2(pop_size=40), 400),
    "atlas_few": (lambda: traced(2), Atlas(pop_size=48), 960),
    "atlas_many": (lambda: traced(5), Atlas(pop_size=31), 620),
    "piton": (lambda: traced(6), Piton(pop_size=20), 1000),
}
STUDY = {
    "runs": 2,
    "pop_size": 20,
    "max_evals": 200,
    "history": 2,
    "algorithms": "NSGA-II",
    "problems": ["MMF1", {"name": traced(2, constraints=limit), "ref": [2, 2]}],
}


def noisy(traceable):
    """Its checkpoints, `noisy_True` and `noisy_False`, are of Atlas(pop_size=20) with 400."""
    return jmmo.Problem(
        lambda x, key: costs(x, x.__array_namespace__()) + 0.1 * (_word(key, traceable) % 7),
        [-1] * 4,
        1,
        noisy=True,
        traceable=traceable,
    )


def _word(key, traceable):
    return jax.random.bits(key) if traceable else key[0]
