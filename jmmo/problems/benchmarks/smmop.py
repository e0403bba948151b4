"""SMMOP1 to SMMOP8, the sparse multimodal problems of Tian and others (2021), in PlatEMO's form."""

import dataclasses
import math
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from numpy.typing import NDArray

from jmmo._numbers import whole
from jmmo.problems.benchmarks import fronts
from jmmo.problems.benchmarks.benchmark import Benchmark, Reference
from jmmo.problems.benchmarks.formulas import Array, grid, sine, switch

_SETS, _SPARSITY, _POINTS = 4, 0.1, 10_000
_OPTIMUM = math.pi / 3  # of the variables that are not zero

_LANDSCAPES = (
    lambda y: y**2,
    lambda y: 2 * y**2 + sine(y) ** 2,
    lambda y: 4 - y - 4 * jnp.exp(-100 * y**2),
    lambda y: abs(y) + sine(y) ** 2,
    lambda y: y**2 + jnp.exp2(y**2) * sine(3 * y) ** 2,
)
_WITHIN = tuple(_LANDSCAPES[i] for i in (0, 0, 1, 0, 0, 1, 1, 3))  # a set's own block
_WITHOUT = tuple(_LANDSCAPES[i] for i in (1, 2, 2, 3, 4, 3, 4, 4))
_SHAPES = (*[fronts.linear] * 3, *[fronts.convex] * 3, *[fronts.spherical] * 2)


def _block(n_obj: int, n_var: int) -> int:
    return math.ceil(_SPARSITY * (n_var - n_obj))


@dataclasses.dataclass(frozen=True)
class _Smmop:
    """All eight problems at one number of objectives."""

    n_obj: int

    def __call__(self, index: Array, x: Array) -> Array:
        position, rest = x[:, : self.n_obj - 1], x[:, self.n_obj - 1 :]
        size = _block(self.n_obj, x.shape[1])
        away = switch(index, _WITHOUT, rest)
        within = switch(index, _WITHIN, rest[:, : _SETS * size] - _OPTIMUM)
        own, other = (a[:, : _SETS * size].reshape(-1, _SETS, size).sum(-1) for a in (within, away))
        # Summed anew for each set, as a difference would cancel all the digits near the optimum.
        others = jnp.where(np.eye(_SETS, dtype=bool), 0, other[:, None]).sum(axis=-1)
        g = (own + others).min(axis=-1) + away[:, _SETS * size :].sum(axis=-1)
        return (1 + g[:, None] / rest.shape[1]) * switch(index, _SHAPES, position)


def _convex_sample(n_obj: int) -> NDArray:
    """Where the rays through the simplex sample meet the convex front."""
    w, product, position = fronts.simplex_sample(n_obj), 1.0, []
    for m in range(1, n_obj):
        t = w[:, m] / w[:, 0] * product
        kept = 1 / (1 + t + np.sqrt(2 * t))
        product = product * kept
        position.append(np.arctan2(1 - t * kept, 1 - kept) / (np.pi / 2))
    return fronts.convex(np.column_stack(position[::-1]))


def _reference(index: int, n_obj: int, n_var: int, value: float) -> Reference:
    side = math.ceil((_POINTS / _SETS) ** (1 / (n_obj - 1)) - 1e-9)
    if side ** (n_obj - 1) > 10 * _POINTS:
        position = fronts.cube_sample(n_obj - 1)[: _POINTS // _SETS]
    else:
        position = grid(*[np.linspace(0, 1, side)] * (n_obj - 1))
    blocks = np.arange(n_var - n_obj + 1) // _block(n_obj, n_var)
    sets = (np.tile(value * (blocks == k), (len(position), 1)) for k in range(_SETS))
    sample = (fronts.simplex_sample, _convex_sample, fronts.sphere_sample)[index // 3]
    return Reference(np.vstack([np.hstack([position, rest]) for rest in sets]), sample(n_obj))


def _build(
    index: int, *, n_obj: int = 2, n_var: int = 100, variant: str | None = None
) -> Benchmark:
    name = f"SMMOP{index + 1}"
    if variant not in (None, "platemo"):
        raise ValueError(f"the only variant of {name} is 'platemo', got {variant!r}")
    n_obj = whole(f"{name}'s n_obj", n_obj, 2, floats=False)
    n_var = whole(f"n_var of {name} with {n_obj} objectives", n_var, n_obj + 3, floats=False)
    is_position = np.arange(n_var) < n_obj - 1
    return Benchmark(
        Partial(_Smmop(n_obj), np.int32(index)),
        np.where(is_position, 0, -1),
        np.where(is_position, 1, 2),
        n_obj=n_obj,
        name=f"{name}_M{n_obj}_D{n_var}" + f"_{variant}" * bool(variant),
        suite="smmop",
        reference=partial(_reference, index, n_obj, n_var, 1.0 if variant else _OPTIMUM),
        protocol=(400, 2500 * n_var),
        n_sets=_SETS,
    )


SUITES = {"smmop": {f"SMMOP{index + 1}": partial(_build, index) for index in range(8)}}
