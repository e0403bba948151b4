"""DTLZ1 to DTLZ7, the scalable problems of Deb, Thiele, Laumanns and Zitzler (2005)."""

import dataclasses
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jmmo._numbers import whole
from jmmo.kernels.elementary import cos_turns
from jmmo.problems.benchmarks import fronts
from jmmo.problems.benchmarks.benchmark import Benchmark, Reference
from jmmo.problems.benchmarks.formulas import Array, root, switch


def _bowl(distance: jax.Array) -> jax.Array:
    return ((distance - 0.5) ** 2).sum(axis=-1, keepdims=True)


def _rugged(distance: jax.Array) -> jax.Array:
    y = distance - 0.5
    return 100 * (y**2 + (1 - cos_turns(10 * y))).sum(axis=-1, keepdims=True)


def _degenerate(position: jax.Array, g: jax.Array) -> jax.Array:
    squeezed = (0.5 + g * position[:, 1:]) / (1 + g)
    return (1 + g) * fronts.spherical(jnp.concatenate([position[:, :1], squeezed], axis=-1))


# Each maps the first M - 1 variables and the rest to the objectives.
_FORMULAS = (
    lambda position, distance: 0.5 * (1 + _rugged(distance)) * fronts.linear(position),
    lambda position, distance: (1 + _bowl(distance)) * fronts.spherical(position),
    lambda position, distance: (1 + _rugged(distance)) * fronts.spherical(position),
    lambda position, distance: (1 + _bowl(distance)) * fronts.spherical(position**100),
    lambda position, distance: _degenerate(position, _bowl(distance)),
    lambda position, distance: _degenerate(position, root(distance, 10).sum(-1, keepdims=True)),
    lambda position, distance: fronts.disconnected(position, 2 + 9 * distance.mean(axis=-1)),
)


@dataclasses.dataclass(frozen=True)
class _Dtlz:
    """All seven problems at one number of objectives."""

    n_obj: int

    def __call__(self, index: Array, x: jax.Array) -> jax.Array:
        return switch(index, _FORMULAS, x[:, : self.n_obj - 1], x[:, self.n_obj - 1 :])


def _reference(number: int, n_obj: int, n_var: int) -> Reference:
    """An even sample of the front, and the positions that lead to it."""
    if number == 1:
        pf = 0.5 * fronts.simplex_sample(n_obj)
        sums = pf.cumsum(axis=1)
        position = (sums[:, :-1] / sums[:, 1:])[:, ::-1]
    elif number <= 4:
        pf = fronts.sphere_sample(n_obj)
        position = fronts.spherical_position(pf) ** (0.01 if number == 4 else 1)
    elif number <= 6:  # only the first position matters at g = 0
        curve = np.pad(fronts.cube_sample(1), ((0, 0), (0, n_obj - 2)), constant_values=0.5)
        pf, position = fronts.spherical(curve), fronts.cube_sample(n_obj - 1)
    else:
        pf = fronts.disconnected_sample(n_obj)
        position = pf[:, :-1]
    rest = np.full((len(position), n_var - n_obj + 1), 0.5 if number <= 5 else 0)
    return Reference(np.hstack([position, rest]), pf)


def _build(number: int, *, n_obj: int = 3, n_var: int | None = None) -> Benchmark:
    name = f"DTLZ{number}"
    n_obj = whole(f"{name}'s n_obj", n_obj, 2, floats=False)
    n_var = n_obj - 1 + {1: 5, 7: 20}.get(number, 10) if n_var is None else n_var
    n_var = whole(f"n_var of {name} with {n_obj} objectives", n_var, n_obj, floats=False)
    return Benchmark(
        Partial(_Dtlz(n_obj), np.int32(number - 1)),
        np.zeros(n_var),
        1,
        n_obj=n_obj,
        name=f"{name}_M{n_obj}_D{n_var}",
        suite="dtlz",
        reference=partial(_reference, number, n_obj, n_var),
        protocol=(min(100 * (n_obj - 1), 300), 5000 * n_var),
    )


SUITES = {"dtlz": {f"DTLZ{number}": partial(_build, number) for number in range(1, 8)}}
