import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmmo
from jmmo.engine import prepare
from jmmo.engine.core import steps
from jmmo.engine.xla import devices
from jmmo.engine.xla.emitters import older_suffice
from jmmo.problems.box import Box


def light(x):
    return jnp.stack([x[0], 1 - x[0] + jnp.sum(x[1:] ** 2)])


def looping(x):
    return jax.lax.fori_loop(0, 9, lambda _, f: jnp.sin(f), light(x))


def wide(x):
    return light(x) + jnp.sin(x[1] * jnp.arange(100)).sum()


def scattering(x):
    return light(x).at[(x[1] > 0.5).astype(int)].add(1)


@pytest.mark.parametrize(
    ("fn", "n_var", "expected"),
    [
        (light, 32, True),
        (light, 33, False),
        (looping, 2, False),
        (wide, 2, False),
        (scattering, 2, False),
    ],
)
def test_only_light_functions_of_few_variables_get_the_older_emitters(fn, n_var, expected):
    task = prepare.task(jmmo.Problem(fn, [0] * n_var, [1] * n_var), "NSGA-II", 1000)
    args = task.functions, task.box, np.zeros((10, n_var), np.float32)
    assert older_suffice(jax.make_jaxpr(steps.evaluate)(*args), args) == expected


@pytest.mark.quick
def test_the_default_solver_gets_them_and_finds_the_front(monkeypatch):
    calls, usual = [], devices.compiler_options
    monkeypatch.setenv("JMMO_CACHE", "off")
    monkeypatch.setattr(devices, "compiler_options", lambda a: calls.append(a) or usual(a))
    result = jmmo.minimize(jmmo.Problem(light, [0, -1], [1, 1]), max_evals=3000)
    assert set(calls) == {"quick", "older"}
    assert np.ptp(result.f[:, 0]) > 0.95
    assert np.median(result.f.sum(axis=1)) < 1.01


def test_many_variables_never_get_them_even_without_a_function():
    program = jax.make_jaxpr(jnp.sum)(np.zeros(33))
    boxes = [Box(np.zeros(n), np.ones(n), False, None) for n in (32, 33)]
    assert [older_suffice(program, box) for box in boxes] == [True, False]
