"""UF1 to UF10, the unconstrained problems of CEC 2009 (Zhang, Zhou, Zhao, Suganthan, Liu, Tiwari).

The first M - 1 variables are a position on the front. Each other variable has its best value on a
curve over that position, and adds to one objective as it strays.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jmmo._numbers import whole
from jmmo.problems.benchmarks import fronts
from jmmo.problems.benchmarks.benchmark import Benchmark, Reference
from jmmo.problems.benchmarks.formulas import Array, Family, columns, namespace, raised, root, sine

# Curves map the position, and the other variables' numbers j from M to D, to their best values.


def _wave(p: Array, j: Array, n_var: int) -> Array:
    return sine(3 * p + j / (2 * n_var))


def _swelling_wave(p: Array, j: Array, n_var: int) -> Array:
    amplitude = 0.3 * p**2 * sine(12 * p + 2 * j / n_var + 0.25) + 0.6 * p
    return amplitude * sine(3 * p + j / (2 * n_var) + j % 2 / 4)


def _powers(p: Array, j: Array, n_var: int) -> Array:
    return raised(p, 0.5 + 1.5 * (j - 2) / (n_var - 2))


def _sheet(p: Array, j: Array, n_var: int) -> Array:
    return 2 * p[:, 1:] * sine(p[:, :1] + j / (2 * n_var))


# Penalties map an objective's deviations from the curve, and their numbers j, to a sum.


def _squares(y: Array, j: Array) -> Array:
    return (y**2).sum(axis=-1)


def _griewank(y: Array, j: Array) -> Array:
    return 4 * _squares(y, j) - 2 * sine(10 * y / j**0.5 + 0.25).prod(axis=-1) + 2


def _plateau(y: Array, j: Array) -> Array:
    return (abs(y) / (1 + namespace(y).exp(2 * abs(y)))).sum(axis=-1)


def _rastrigin(y: Array, j: Array, waves: int) -> Array:
    return (waves * y**2 + 2 * sine(waves / 2 * y) ** 2).sum(axis=-1)


# Shapes map the position to the objectives on the curve.


def _convex(p: Array) -> Array:
    return columns(p[:, 0], 1 - root(p[:, 0]))


def _concave(p: Array) -> Array:
    return columns(p[:, 0], 1 - p[:, 0] ** 2)


def _dotted(p: Array) -> Array:
    return fronts.linear(p) + 0.15 * abs(sine(10 * p))


def _dashed(p: Array) -> Array:
    return fronts.linear(p) + namespace(p).maximum(0.7 * sine(2 * p), 0)


def _uneven(p: Array) -> Array:
    return fronts.linear(raised(p, 0.2))


def _split(p: Array) -> Array:
    a, b = p.T
    bump = namespace(p).maximum(0.55 * (1 - 4 * (2 * a - 1) ** 2), 0)
    return columns((a + bump) * b, (1 - a + bump) * b, 1 - b)


class _Uf(NamedTuple):
    n_obj: int
    box: tuple[int, int]  # of the variables after the position
    curve: Callable[[Array, Array, int], Array]
    penalty: Callable[[Array, Array], Array]
    shape: Callable[[Array], Array]


_PROBLEMS = {
    "UF1": _Uf(2, (-1, 1), _wave, _squares, _convex),
    "UF2": _Uf(2, (-1, 1), _swelling_wave, _squares, _convex),
    "UF3": _Uf(2, (0, 1), _powers, _griewank, _convex),
    "UF4": _Uf(2, (-2, 2), _wave, _plateau, _concave),
    "UF5": _Uf(2, (-1, 1), _wave, partial(_rastrigin, waves=2), _dotted),
    "UF6": _Uf(2, (-1, 1), _wave, _griewank, _dashed),
    "UF7": _Uf(2, (-1, 1), _wave, _squares, _uneven),
    "UF8": _Uf(3, (-2, 2), _sheet, _squares, fronts.spherical),
    "UF9": _Uf(3, (-2, 2), _sheet, _squares, _split),
    "UF10": _Uf(3, (-2, 2), _sheet, partial(_rastrigin, waves=4), fronts.spherical),
}


@dataclasses.dataclass(frozen=True)
class _Formula:
    name: str

    def __call__(self, x: Array) -> Array:
        (n_obj, _, curve, penalty, shape), n_var = _PROBLEMS[self.name], x.shape[1]
        p, j = x[:, : n_obj - 1], np.arange(n_obj, n_var + 1, dtype=x.dtype)
        y = x[:, n_obj - 1 :] - curve(p, j, n_var)
        groups = (slice(m % n_obj, None, n_obj) for m in range(1, n_obj + 1))
        return shape(p) + columns(*(2 * penalty(y[:, own], j[own]) / len(j[own]) for own in groups))


def _positions(name: str) -> NDArray:
    """Those of an even sample of the front."""
    if name == "UF9":
        f = fronts.simplex_sample(3)
        p = columns(f[:, 0] / (f[:, 0] + f[:, 1]), 1 - f[:, 2])
        return p[abs(p[:, 0] - 0.5) >= 0.25 - 1e-12]
    if _PROBLEMS[name].n_obj == 3:
        return fronts.spherical_position(fronts.sphere_sample(3))
    a = np.linspace(0, 1, 21) if name == "UF5" else fronts.cube_sample(1)[:, 0]
    if name == "UF6":
        a = a[(a == 0) | ((a >= 0.25) & (a <= 0.5)) | (a >= 0.75)]
    return a[:, None] ** (5 if name == "UF7" else 1)


def _reference(name: str, n_var: int) -> Reference:
    uf, p = _PROBLEMS[name], _positions(name)
    return Reference(
        np.hstack([p, uf.curve(p, np.arange(uf.n_obj, n_var + 1), n_var)]), uf.shape(p)
    )


def _build(name: str, *, n_var: int = 30) -> Benchmark:
    n_obj, (low, high) = _PROBLEMS[name][:2]
    n_var = whole(f"{name}'s n_var", n_var, 2 * n_obj - 1, floats=False)
    alike = Family(tuple(_Formula(each) for each, uf in _PROBLEMS.items() if uf.n_obj == n_obj))
    is_position = np.arange(n_var) < n_obj - 1
    return Benchmark(
        alike.bind(_Formula(name)),
        np.where(is_position, 0, low),
        np.where(is_position, 1, high),
        n_obj=n_obj,
        name=f"{name}_D{n_var}",
        suite="uf",
        reference=partial(_reference, name, n_var),
        protocol=(50 * n_obj, 10_000 * n_var),
    )


SUITES = {"uf": {name: partial(_build, name) for name in _PROBLEMS}}
