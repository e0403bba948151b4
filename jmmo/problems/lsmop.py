"""LSMOP1 to LSMOP9, the large-scale suite of Cheng, Jin and Olhofer (2017), in PlatEMO's form."""

import dataclasses
import itertools
import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jmmo._numbers import whole
from jmmo.kernels.elementary import cos_turns
from jmmo.problems import fronts
from jmmo.problems.benchmark import Benchmark, Reference
from jmmo.problems.formulas import Array, Formula, root, switch

_BLOCKS = 5

# Landscapes map a group of variables, (n, 5s), to the sum over its five blocks, (n,).


def _blocks(y: jax.Array) -> jax.Array:
    return y.reshape(len(y), _BLOCKS, y.shape[1] // _BLOCKS)


def _sphere(y: jax.Array) -> jax.Array:
    return (y**2).sum(axis=-1)


def _rastrigin(y: jax.Array) -> jax.Array:
    return (y**2 + 10 * (1 - cos_turns(y))).sum(axis=-1)


def _schwefel(y: jax.Array) -> jax.Array:
    return abs(_blocks(y)).max(axis=-1).sum(axis=-1)


def _rosenbrock(y: jax.Array) -> jax.Array:
    head, tail = _blocks(y)[..., :-1], _blocks(y)[..., 1:]
    return (100 * (head**2 - tail) ** 2 + (head - 1) ** 2).sum(axis=-1).sum(axis=-1)


def _griewank(y: jax.Array) -> jax.Array:
    blocks = _blocks(y)
    turns = jnp.asarray(1 / (2 * np.pi * np.sqrt(np.arange(1, blocks.shape[-1] + 1))), y.dtype)
    return _sphere(y) / 4000 + (1 - cos_turns(blocks * turns).prod(axis=-1)).sum(axis=-1)


def _ackley(y: jax.Array) -> jax.Array:
    radius, ripple = root((_blocks(y) ** 2).mean(axis=-1)), cos_turns(_blocks(y)).mean(axis=-1)
    return (20 * (1 - jnp.exp(-0.2 * radius)) + (math.e - jnp.exp(ripple))).sum(axis=-1)


def _linear(position: jax.Array, g: jax.Array) -> jax.Array:
    return (1 + g) * fronts.linear(position)


def _spherical(position: jax.Array, g: jax.Array) -> jax.Array:
    return (1 + g + jnp.pad(g[:, 1:], ((0, 0), (0, 1)))) * fronts.spherical(position)


def _disconnected(position: jax.Array, g: jax.Array) -> jax.Array:
    return fronts.disconnected(position, 2 + g.sum(axis=-1))


# For each problem: the landscape of groups 1, 3, …, that of groups 2, 4, …, and the front.
_ODD, _EVEN, _SHAPES = zip(
    (_sphere, _sphere, _linear),
    (_griewank, _schwefel, _linear),
    (_rastrigin, _rosenbrock, _linear),
    (_ackley, _griewank, _linear),
    (_sphere, _sphere, _spherical),
    (_rosenbrock, _schwefel, _spherical),
    (_ackley, _rosenbrock, _spherical),
    (_griewank, _sphere, _spherical),
    (_sphere, _ackley, _disconnected),
    strict=True,
)


@dataclasses.dataclass(frozen=True)
class _Group:
    """A landscape over some of the variables, each linked to the first variable."""

    landscape: Formula
    start: int
    stop: int

    def __call__(self, x: jax.Array, linkage: jax.Array) -> jax.Array:
        y = linkage[self.start : self.stop] * x[:, self.start : self.stop] - 10 * x[:, :1]
        return self.landscape(y) / (self.stop - self.start)


@dataclasses.dataclass(frozen=True)
class _Lsmop:
    """All nine problems at one size. Switching per group compiles less than per problem."""

    n_obj: int

    def __call__(self, index: Array, x: jax.Array) -> jax.Array:
        n_var = x.shape[1]
        ramp = np.arange(1, n_var + 1) / n_var
        linkage = jnp.where(index < 4, 1 + ramp, 1 + np.cos(np.pi / 2 * ramp)).astype(x.dtype)
        edges = itertools.accumulate(_group_sizes(self.n_obj, n_var), initial=self.n_obj - 1)
        g = [
            switch(index, [_Group(landscape, *span) for landscape in landscapes], x, linkage)
            for span, landscapes in zip(itertools.pairwise(edges), itertools.cycle([_ODD, _EVEN]))
        ]
        return switch(index, _SHAPES, x[:, : self.n_obj - 1], jnp.stack(g, axis=-1))


def _group_sizes(n_obj: int, n_var: int) -> list[int]:
    """Shares by the logistic map, rounded down to whole blocks; what is left over goes unused."""
    chaos = [3.8 * 0.1 * (1 - 0.1)]
    while len(chaos) < n_obj:
        chaos.append(3.8 * chaos[-1] * (1 - chaos[-1]))
    total = math.fsum(chaos)
    return [_BLOCKS * math.floor(c / total * (n_var - n_obj + 1) / _BLOCKS) for c in chaos]


def _reference(index: int, n_obj: int) -> Reference:
    samples = {
        _linear: fronts.simplex_sample,
        _spherical: fronts.sphere_sample,
        _disconnected: fronts.disconnected_sample,
    }
    return Reference(None, samples[_SHAPES[index]](n_obj))


def _build(index: int, *, n_obj: int = 3, n_var: int | None = None) -> Benchmark:
    name = f"LSMOP{index + 1}"
    n_obj = whole(f"{name}'s n_obj", n_obj, 2, floats=False)
    least = next(d for d in itertools.count(6 * n_obj - 1) if min(_group_sizes(n_obj, d)) > 0)
    n_var = 100 * n_obj if n_var is None else n_var
    n_var = whole(f"n_var of {name} with {n_obj} objectives", n_var, least, floats=False)
    return Benchmark(
        Partial(_Lsmop(n_obj), np.int32(index)),
        0,
        np.where(np.arange(n_var) < n_obj - 1, 1, 10),
        n_obj=n_obj,
        name=f"{name}_M{n_obj}_D{n_var}",
        suite="lsmop",
        reference=partial(_reference, index, n_obj),
        protocol=(300 if n_obj == 2 else 496, 15_000 * n_var),
        has_pareto_set=False,
    )


SUITES = {"lsmop": {f"LSMOP{index + 1}": partial(_build, index) for index in range(9)}}
