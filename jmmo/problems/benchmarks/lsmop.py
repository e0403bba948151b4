"""LSMOP1 to LSMOP9, the large-scale suite of Cheng, Jin and Olhofer (2017), in PlatEMO's form."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from numpy.typing import NDArray

from jmmo._names import match
from jmmo._numbers import whole
from jmmo.kernels.elementary import cos_turns
from jmmo.kernels.forms import cpu_barrier, flat
from jmmo.problems.benchmarks import fronts
from jmmo.problems.benchmarks.benchmark import Benchmark, Reference
from jmmo.problems.benchmarks.formulas import Array, Formula, root, switch

VARIANTS = ("shifted", "mirrored", "permuted", "rotated")

_BLOCKS = 5
_MOST_ROTATED = 5000  # variables, whose rotation is a dense matrix

# Landscapes map a group of variables, (n, 5s), to the sum over its five blocks, (n,).


def _blocks(y: jax.Array) -> jax.Array:
    return y.reshape(len(y), _BLOCKS, y.shape[1] // _BLOCKS)


def _sphere(y: jax.Array) -> jax.Array:
    return (y**2).sum(axis=-1)


def _rastrigin(y: jax.Array) -> jax.Array:
    return (y**2 + 10 * (1 - cos_turns(y))).sum(axis=-1)


def _by_block(reduce: Callable[..., jax.Array], terms: jax.Array) -> jax.Array:
    """Each block's result. Blocks are too short to vectorise, so the terms are computed apart."""
    return cpu_barrier(reduce(_blocks(cpu_barrier(terms)), axis=-1))


def _schwefel(y: jax.Array) -> jax.Array:
    return _by_block(jnp.max, abs(y)).sum(axis=-1)


def _rosenbrock(y: jax.Array) -> jax.Array:
    head, tail = y[:, :-1], y[:, 1:]
    within = np.arange(1, y.shape[1]) % (y.shape[1] // _BLOCKS) > 0  # pairs of one block
    return (within.astype(y.dtype) * (100 * (head**2 - tail) ** 2 + (head - 1) ** 2)).sum(axis=-1)


def _griewank(y: jax.Array) -> jax.Array:
    places = np.tile(np.arange(1, y.shape[1] // _BLOCKS + 1), _BLOCKS)
    ripple = cos_turns(y * jnp.asarray(1 / (2 * np.pi * np.sqrt(places)), y.dtype))
    return _sphere(y) / 4000 + (1 - _by_block(jnp.prod, ripple)).sum(axis=-1)


def _ackley(y: jax.Array) -> jax.Array:
    radius, ripple = root(_by_block(jnp.mean, y**2)), _by_block(jnp.mean, cos_turns(y))
    terms = flat(20 * (1 - jnp.exp(-0.2 * radius)) + (math.e - jnp.exp(ripple)))
    return cpu_barrier(terms).reshape(radius.shape).sum(axis=-1)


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
        linkage = jnp.where(index < 4, *_linkages(n_var)).astype(x.dtype)
        edges = itertools.accumulate(_group_sizes(self.n_obj, n_var), initial=self.n_obj - 1)
        g = [
            switch(index, [_Group(landscape, *span) for landscape in landscapes], x, linkage)
            for span, landscapes in zip(itertools.pairwise(edges), itertools.cycle([_ODD, _EVEN]))
        ]
        return switch(index, _SHAPES, x[:, : self.n_obj - 1], jnp.stack(g, axis=-1))


def _linkages(n_var: int) -> tuple[NDArray, NDArray]:
    """Of LSMOP1 to 4, and of the others."""
    ramp = np.arange(1, n_var + 1) / n_var
    return 1 + ramp, 1 + np.cos(np.pi / 2 * ramp)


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


def _rescaled(plain: Partial, order: Array, origin: Array, unit: Array, x: Array) -> Array:
    return plain((x[:, order] - origin) * unit)


def _rotated(plain: Partial, linkage: Array, offset: Array, turn: Array, x: Array) -> Array:
    """The distance variables' linked deviations from the Pareto set are turned about it."""
    position, rest = jnp.split(x, [x.shape[1] - len(turn)], axis=1)
    optimum = 10 * x[:, :1] + offset
    turned = jnp.matmul(linkage * rest - optimum, turn, precision="highest")
    return plain(jnp.hstack([position, (optimum + turned) / linkage]))


def _varied(
    variant: str, index: int, n_obj: int, plain: Partial, upper: NDArray
) -> tuple[Partial, NDArray]:
    """The function and the upper bounds of a variant, which has the same front."""
    n_var, rng = len(upper), np.random.default_rng([n_obj, len(upper)])
    order, rest = np.arange(n_var), np.arange(n_var) >= n_obj - 1
    origin, unit = np.zeros(n_var), np.ones(n_var)
    if variant == "rotated":
        whole("n_var of a rotated problem", n_var, 1, _MOST_ROTATED)
        q, r = np.linalg.qr(rng.standard_normal((rest.sum(),) * 2))
        ones = [side[index] is _rosenbrock for side in (_ODD, _EVEN)]  # whose optimum lies at 1
        offset = np.repeat(np.resize(ones, n_obj), _group_sizes(n_obj, n_var)).astype(float)
        offset = np.pad(offset, (0, rest.sum() - len(offset)))
        linkage = _linkages(n_var)[index >= 4][rest]
        return Partial(_rotated, plain, linkage, offset, q * np.sign(r.diagonal())), upper
    if variant == "shifted":  # at half its size, so that all of the set stays in the box
        origin[rest], unit[rest] = rng.uniform(0.5, 4.5, rest.sum()), 2
    elif variant == "mirrored":
        origin[n_obj - 1 :: 2], unit[n_obj - 1 :: 2] = 10, -1
    else:
        order = rng.permutation(n_var)
    return Partial(_rescaled, plain, order, origin, unit), upper[np.argsort(order)]


def _build(
    index: int, *, n_obj: int = 3, n_var: int | None = None, variant: str | None = None
) -> Benchmark:
    name = f"LSMOP{index + 1}"
    n_obj = whole(f"{name}'s n_obj", n_obj, 2, floats=False)
    least = next(d for d in itertools.count(6 * n_obj - 1) if min(_group_sizes(n_obj, d)) > 0)
    n_var = 100 * n_obj if n_var is None else n_var
    n_var = whole(f"n_var of {name} with {n_obj} objectives", n_var, least, floats=False)
    fn = Partial(_Lsmop(n_obj), np.int32(index))
    upper = np.where(np.arange(n_var) < n_obj - 1, 1, 10)
    if variant is not None:
        variant = match("variant", variant, VARIANTS)
        fn, upper = _varied(variant, index, n_obj, fn, upper)
    return Benchmark(
        fn,
        0,
        upper,
        n_obj=n_obj,
        name=f"{name}_M{n_obj}_D{n_var}" + f"_{variant}" * bool(variant),
        suite="lsmop",
        reference=partial(_reference, index, n_obj),
        protocol=(300 if n_obj == 2 else 496, 15_000 * n_var),
        has_pareto_set=False,
    )


SUITES = {"lsmop": {f"LSMOP{index + 1}": partial(_build, index) for index in range(9)}}
