"""MMMOP1 to MMMOP6, of Liu, Yen and Gong (2019), as their own code has them."""

import dataclasses
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jmmo.kernels.elementary import cos_turns
from jmmo.problems.benchmarks import fronts
from jmmo.problems.benchmarks.benchmark import Benchmark, Reference, official
from jmmo.problems.benchmarks.formulas import sine


@dataclasses.dataclass(frozen=True)
class _Instance:
    """After the positions come `n_a` variables with several optima, and `n_b` others."""

    family: int
    n_obj: int
    n_a: int
    n_b: int
    c: int  # optima of each variable that has several
    d: int  # decides how often a position covers the front
    n_sets: int | None
    pop_size: int

    def __call__(self, x: Array) -> Array:
        position, a, b = jnp.split(x, np.cumsum([self.n_obj - 1, self.n_a]), axis=-1)
        scale = 1 + self._distance(position, a, b)[:, None]
        if self.family == 1:
            return scale * fronts.linear(position)
        return scale * fronts.spherical(self._angles(position))

    def _distance(self, position: Array, a: Array, b: Array) -> Array:
        bowl = ((b - 0.5) ** 2).sum(axis=-1)
        rugged = bowl + (1 - cos_turns(10 * (b - 0.5))).sum(axis=-1)
        valleys = (1 + cos_turns(self.c * a)).sum(axis=-1)
        if self.family == 1:
            return 100 * ((1 - sine(2.5 * a) ** 6).sum(axis=-1) + rugged)
        if self.family == 2:
            return (1 - jnp.sin(10 * jnp.log(9.75 * a + 0.25))).sum(axis=-1) + bowl
        if self.family < 6:
            return valleys + bowl if self.family == 3 else 100 * (valleys + rugged)
        p, q = 12 * (a[:, ::2] - 0.5), 12 * (a[:, 1::2] - 0.5)
        himmelblau = ((p**2 + q - 11) ** 2 + (p + q**2 - 7) ** 2).sum(axis=-1)
        shifts = jnp.arange(self.n_b, dtype=b.dtype) / (2 * self.n_b)
        wave = sine(position[..., None] + shifts).prod(axis=1)
        return himmelblau + ((2 * (self.c * b % 1) - 1 - wave) ** 2).sum(axis=-1)

    def _angles(self, position: Array) -> Array:
        if self.family == 2:
            return position**100
        if self.family == 3:
            return self.d * position % 1
        if self.family == 6:
            return position
        steps = np.arange(self.d, -1, -1)
        widths = steps[:-1] if self.family == 4 else 2**steps
        ends, t = np.cumsum(widths), position * int(widths.sum())
        segment = (t[..., None] > ends[:-1]).sum(axis=-1)
        start, width = jnp.asarray([ends - widths, widths], t.dtype)[:, segment]
        return (t - start) / (self.d if self.family == 4 else width)


_INSTANCES = {
    "1A": _Instance(1, 2, 1, 1, 0, 0, 5, 500),
    "1B": _Instance(1, 3, 1, 4, 0, 0, 5, 600),
    "2A": _Instance(2, 2, 1, 1, 0, 0, 6, 600),
    "2B": _Instance(2, 3, 1, 4, 0, 0, 6, 720),
    "3A": _Instance(3, 2, 0, 1, 0, 3, 3, 300),
    "3B": _Instance(3, 3, 0, 5, 0, 2, 4, 480),
    "3C": _Instance(3, 2, 1, 4, 3, 3, 9, 900),
    "3D": _Instance(3, 3, 1, 4, 2, 2, 8, 960),
    "4A": _Instance(4, 2, 0, 1, 0, 4, 4, 300),
    "4B": _Instance(4, 3, 0, 5, 0, 3, 9, 480),
    "4C": _Instance(4, 2, 1, 4, 2, 4, 8, 600),
    "4D": _Instance(4, 3, 1, 4, 2, 3, 18, 960),
    "5A": _Instance(5, 2, 0, 1, 0, 3, 4, 400),
    "5B": _Instance(5, 3, 0, 5, 0, 1, 4, 480),
    "5C": _Instance(5, 2, 1, 4, 2, 2, 6, 600),
    "5D": _Instance(5, 3, 1, 4, 2, 1, 8, 960),
    "6A": _Instance(6, 2, 0, 1, 2, 0, 2, 200),
    "6B": _Instance(6, 3, 0, 2, 2, 0, 4, 480),
    "6C": _Instance(6, 2, 2, 1, 2, 0, 8, 400),
    "6D": _Instance(6, 3, 2, 1, 2, 0, 8, 960),
}


def _reference(label: str) -> Reference:
    sets, shape = official("mmmop"), "linear" if label[0] == "1" else "sphere"
    return Reference(sets[f"MMMOP{label}.ps"], sets[f"{shape}{_INSTANCES[label].n_obj}"])


def _build(label: str) -> Benchmark:
    instance = _INSTANCES[label]
    return Benchmark(
        Partial(instance),
        np.zeros(instance.n_obj - 1 + instance.n_a + instance.n_b),
        1,
        n_obj=instance.n_obj,
        name=f"MMMOP{label}",
        suite="mmmop",
        reference=partial(_reference, label),
        protocol=(instance.pop_size, 500 * instance.pop_size),
        n_sets=instance.n_sets,
    )


SUITES = {"mmmop": {f"MMMOP{label}": partial(_build, label) for label in _INSTANCES}}
