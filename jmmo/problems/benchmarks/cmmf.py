"""CMMF1 to CMMF17, the constrained multimodal problems of Liang, Lin, Yue and others (2022).

Each formula gives an angle along the front, a residual whose square is the distance from it, and
the summed violation, which is all that the authors' code reports of the constraints.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jmmo.problems.benchmarks import fronts
from jmmo.problems.benchmarks.benchmark import Benchmark, Reference, official
from jmmo.problems.benchmarks.formulas import root, switch

_Parts = tuple[Array, Array, Array]
_EPSILON = 2.0**-52


def _angle(p: Any, q: Any) -> Array:
    return jnp.where(q == 0, 1, 2 / np.pi * jnp.arctan(abs(p) / jnp.where(q == 0, 1, abs(q))))


def _rising(*values: Any) -> Array:
    """By how much each value exceeds the next, in all."""
    return sum(jnp.maximum(p - q, 0) for p, q in itertools.pairwise(values))  # type: ignore[return-value]


def _by_quadrant(x: Array, y: Array, *cases: Any) -> Array:
    upper = jnp.where(x >= 0, cases[0], cases[1])
    return jnp.where(y >= 0, upper, jnp.where(x < 0, cases[2], cases[3]))


def _folded(x: Array) -> Array:
    return jnp.where(x < 0, x + 1, x)


def _stepped(x: Array) -> Array:
    return jnp.where(x > -0.5, x, x + 0.5)


def _cmmf1(x: Array, y: Array) -> _Parts:
    u = jnp.where(x <= 0, x + 1, x)
    s, theta = u**2 + y**2, _angle(y, u)
    t = jnp.where(theta <= 0.5, 0.25, 0.75)
    side = _by_quadrant(x, y, *[_rising(theta, t), _rising(t, theta)] * 2)
    return theta, 0.98 - s, jnp.where(s <= 0.36, _rising(0.04, s), _rising(0.96, s, 1) + side)


def _cmmf2(x: Array, y: Array) -> _Parts:
    s, theta = x**2 + y**2, _angle(y, x)
    side = _by_quadrant(x, y, *[_rising(0.5, theta), _rising(theta, 0.5)] * 2)
    ring = _by_quadrant(x, y, _rising(0.36, s, 1), *[_rising(s, 0.25)] * 2, _rising(0.16, s, 0.49))
    return theta, jnp.where(x < 0, 1 / 16, 1 / 4) - x**2 - y**2 / 4, side + ring


def _cmmf3(x: Array, y: Array) -> _Parts:
    s, theta = x**2 + y**2, _angle(y, _stepped(x))
    where = [(x < 0) & (y >= 0), (x <= 0) & (y <= 0), (x >= 0) & (y >= 0)]
    cases = [
        _rising(s, 0.25),
        _rising(-1, x + y, -0.9) + _rising(x, -0.5),
        _rising(0.5, theta) + _rising(0.64, x + y, 1),
    ]
    broken = jnp.select(where, cases, _rising(s, 0.36))
    return theta, jnp.where(x < 0, 0.96 + x + y, 0.81 - x - y), broken


def _cmmf4(x: Array, y: Array) -> _Parts:
    s = _folded(x) ** 2 + y**2
    broken = jnp.where(s <= 0.49, _rising(0.04, s, 0.36), _rising(0.64, s, 1))
    return _angle(y, _folded(x)), 0.96 - s, broken


def _cmmf5(x: Array, y: Array) -> _Parts:
    s, theta = x**2 + y**2, _angle(y, x)
    band = ((x >= 0) & (y >= 0)) * _rising(0.5, x + y, 1.5)
    band = jnp.where((x <= 0) & (y <= 0), _rising(0.49, s, 0.81), band)
    side = (x * y >= 0) * jnp.where(theta <= 0.5, _rising(theta, 0.25), _rising(0.75, theta))
    return theta, 0.64 - s, _rising(_EPSILON, x * y) + band + side


def _cmmf6(x: Array, y: Array) -> _Parts:
    s, theta = x**2 / 4 + y**2, _angle(y, x)
    return theta, 1 / 16 - s, _rising(1 / 3, theta, 2 / 3) + _rising(1 / 25, s, 1 / 9)


def _cmmf7(x: Array, y: Array) -> _Parts:
    u, s = _stepped(x), x**2 + y**2
    broken = _rising(x * y, -_EPSILON) + _rising(0.5, s, 1) + _rising(abs(y), abs(x))
    return _angle(y, u), jnp.where(x > -0.5, 0.96 - s, 0.25 - u**2 - y**2), broken


def _cmmf8(x: Array, y: Array) -> _Parts:
    theta = _angle(y, x - 1)
    r = 4 - jnp.where(x > 1, 4 * (2 - x) ** 2 + (2 - y) ** 2, 4 * (1 - x) ** 2 + y**2)
    return theta, r, _rising(1 / 3, theta, 2 / 3)


def _cmmf9(x: Array, y: Array) -> _Parts:
    theta, r, broken = _cmmf8(x, y)
    return theta, r, broken + _rising(-0.04, r, 0.04)


def _cmmf10(x: Array, y: Array) -> _Parts:
    u, v = _folded(x), _folded(y)
    s, theta = u**2 + v**2, _angle(jnp.where((x > 0) & (y == 0), 1, v), u)
    upper = _rising(0.75, theta) + _rising(4 * u**2 + v**2, 1, u**2 + 4 * v**2)
    lower = _rising(theta, 0.25) + _rising(0.36, s, 0.44)
    return theta, 0.4 - s, _rising(_EPSILON, abs(x * y)) + jnp.where(y >= 0, upper, lower)


def _cmmf11(x: Array, y: Array) -> _Parts:
    u = _folded(x)
    theta, inner = _angle(y, u), _rising(u**2 + 4 * y**2, 0.25, u**2 + 9 * y**2)
    side = jnp.where(y >= u, _rising(2 / 3, theta), _rising(theta, 1 / 3))
    band = jnp.where(u**2 + y**2 <= 0.25, inner, _rising(0.96, u + y, 0.98))
    r = jnp.where(x < 0, 0.25 - u**2 - 6 * y**2, 0.97 - x - y)
    return theta, r, _rising(_EPSILON, y) + side + band


def _cmmf12(x: Array, y: Array) -> _Parts:
    theta, r = _angle(y, x), 1 - x**2 - 4 * y**2
    side = jnp.where(x >= 0, _rising(1 / 2, theta, 2 / 3), _rising(1 / 3, theta, 1 / 2))
    bands = (
        _rising(x**2 + y**2, 1),
        _rising(x**2 + 3 * y**2, 1, x**2 + 5 * y**2),
        _rising(-0.04, r, 0.04),
        _rising(x**2 + 4 * (y + 0.04) ** 2, 1, x**2 + 4 * (y - 0.04) ** 2),
    )
    return theta, r, side + _by_quadrant(x, y, *bands)


def _cmmf13(x: Array, y: Array) -> _Parts:
    s, theta = x**2 + y**2, _angle(y, x)
    side = jnp.where(y >= 0, _rising(0.75, theta), _rising(theta, 0.25))
    bands = (
        _rising(0.3, x + y) + _rising(s, 0.09),
        _rising(0.91, s, 1),
        _rising(0.62, s, 0.66),
        _rising(0.3, x - y) + _rising(x**2 + y**2 / 4, 0.09),
    )
    r = _by_quadrant(x, y, 0.64 - s, 0.36 - s, 0.64 - s, 0.09 - s)
    return theta, r, side + _by_quadrant(x, y, *bands)


def _cmmf14(x: Array, y: Array) -> _Parts:
    u, s = _stepped(x), x**2 + y**2
    left = _rising(0.0361, (x + 0.5) ** 2 + y**2, 0.04) + _rising(x, -0.5) + _rising(x + y, -0.5)
    right = _rising(0.85, s, 0.86) + _rising(abs(y), x)
    r = jnp.where(x > -0.5, 0.64 - s, 0.25 - u**2 - y**2)
    return _angle(y, u), r, _rising(x * y, -_EPSILON) + jnp.where(x <= 0, left, right)


def _cmmf15(x: Array, y: Array) -> _Parts:
    u = _folded(x)
    theta, band = _angle(y, u), _rising(u**2 + 4 * y**2, 1) + _rising(0.75, u**2 + 3 * y**2)
    return theta, 1 - u**2 - y**2, _rising(1 / 3, theta, 2 / 3) + band


def _cmmf16(x: Array, y: Array) -> _Parts:
    s, corner, t = x**2 + y**2, (x < 0) & (y > 0), 2 / math.pi * math.atan(45 / 28)
    theta = jnp.where(x == -2, 1, jnp.where(corner, _angle(2 - y, 2 + x), _angle(y, x)))
    r = jnp.where(x >= 0, 1 - s, jnp.where(y > 0, 1 - (2 + x) ** 2 - (2 - y) ** 2, 4 - s))
    bands = (
        _rising(3.24 * x**2 + y**2, 3.24) + _rising(1.8, 1.8 * x + y),
        _rising(t, theta) + _rising(3.78, y - 1.8 * x, 3.8),
        _rising(theta, t) + _rising(3.98, s, 4),
        _rising(theta, t) + _rising(s, 0.81),
    )
    return theta, r, _by_quadrant(x, y, *bands)


def _cmmf17(x: Array, y: Array) -> _Parts:
    u, v = (jnp.where((x >= 0) & (y >= 0), w, 1 - abs(w)) for w in (x, y))
    theta = jnp.where((x == 0) | (abs(x) == 1), 1, _angle(v, u))
    upper = _rising(8**0.5 * u**4, v, 2 * u**3)
    lower = _rising(root(u / 2, 3), v, root(u / 8**0.5, 4))
    return theta, 1 - u**2 - v**2, jnp.where(y >= 0, upper, lower)


def _linear(theta: Array) -> Array:
    return fronts.linear(1 - theta)


@dataclasses.dataclass(frozen=True)
class _Member:
    parts: Callable[[Array, Array], _Parts]
    shape: Callable[[Array], Array]
    lower: tuple[int, int] = (-1, -1)
    upper: int = 1
    hv_ref: tuple[float, float] = (1.1, 1.1)

    def __call__(self, x: Array) -> Array:
        theta, r, broken = self.parts(x[:, 0], x[:, 1])
        return jnp.column_stack([(1 + r[:, None] ** 2) * self.shape(theta[:, None]), broken])


_MEMBERS = (
    _Member(_cmmf1, _linear),
    _Member(_cmmf2, fronts.spherical),
    _Member(_cmmf3, fronts.convex),
    _Member(_cmmf4, fronts.convex, (-1, 0)),
    _Member(_cmmf5, _linear),
    _Member(_cmmf6, fronts.spherical),
    _Member(_cmmf7, fronts.convex),
    _Member(_cmmf8, fronts.convex, (0, 0), 2),
    _Member(_cmmf9, fronts.spherical, (0, 0), 2),
    _Member(_cmmf10, _linear),
    _Member(_cmmf11, fronts.convex),
    _Member(_cmmf12, fronts.convex),
    _Member(_cmmf13, _linear, hv_ref=(1.1, 1.43275)),
    _Member(_cmmf14, fronts.spherical, hv_ref=(1.19918226131, 1.19918226131)),
    _Member(_cmmf15, fronts.spherical, (-1, 0), hv_ref=(1.65, 1.65)),
    _Member(_cmmf16, fronts.spherical, (-2, -2), 2, (1.1, 6.6)),
    _Member(_cmmf17, _linear, hv_ref=(2.2, 2.2)),
)


def _cmmf(index: Array, x: Array) -> dict[str, Array]:
    values = switch(index, _MEMBERS, x)
    return {"f": values[:, :2], "g": values[:, 2:]}


def _reference(name: str) -> Reference:
    return Reference(official("cmmf")[f"{name}.ps"], official("cmmf")[f"{name}.pf"])


def _build(index: int) -> Benchmark:
    member, name = _MEMBERS[index], f"CMMF{index + 1}"
    return Benchmark(
        Partial(_cmmf, np.int32(index)),
        member.lower,
        member.upper,
        n_obj=2,
        name=name,
        suite="cmmf",
        reference=partial(_reference, name),
        protocol=(100, 10_000),
        hv_ref=member.hv_ref,
    )


SUITES = {"cmmf": {f"CMMF{index + 1}": partial(_build, index) for index in range(len(_MEMBERS))}}
