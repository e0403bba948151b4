"""Imbalanced distance minimisation problems, whose equivalent sets differ in difficulty.

IDMP is by Liu, Ishibuchi, Yen, Nojima and Masuyama (2019). IDMP_e, by W. Li and co-authors (2022),
raises the objectives in parts of the box, which makes some of the sets local.
"""

import dataclasses
from functools import partial

import numpy as np
from numpy import pi
from numpy.typing import NDArray

from jmmo.problems.benchmarks.benchmark import Benchmark, Reference
from jmmo.problems.benchmarks.formulas import Array, Family, columns, grid, namespace, root
from jmmo.problems.benchmarks.polygon import inside, squared_distances


def _ripple(turns: Array) -> Array:
    """1 - cos(2πt), without the cancellation near the optimum."""
    return 2 * namespace(turns).sin(pi * turns) ** 2


@dataclasses.dataclass(frozen=True)
class _Segments:
    """Two objectives: the distances in x1 to the ends of a left or a right segment."""

    kind: int
    extended: bool

    def __call__(self, x: Array) -> Array:
        least, x1, (left, right) = namespace(x).minimum, x[:, 0], self.penalties(x)
        f1 = least(abs(x1 + 0.6) + left, abs(x1 - 0.4) + right)
        f2 = least(abs(x1 + 0.4) + left, abs(x1 - 0.6) + right)
        return columns(f1, f2) + self.offset(x)[:, None]

    def penalties(self, x: Array) -> tuple[Array, Array]:
        p, q = x[:, 1] + 0.5, x[:, 1] - 0.5
        match self.kind, self.extended:
            case 1, _:
                return abs(p), 3 * abs(q)
            case 2, _:
                return 100 * p**2, 100 * abs(q) ** 1.6
            case 3, _:
                left = _ripple(p) if self.extended else p**2
                return 100 * left, 100 * (q + 0.4 * (x[:, 0] - 0.5)) ** 2
            case _, False:
                return 100 * (p**2 + _ripple(p)), 100 * (q**2 + _ripple(4 * q))
            case _:
                return 100 * _ripple(p), 100 * _ripple(2 * q)

    def offset(self, x: Array) -> Array:
        x1, x2 = x[:, 0], x[:, 1]
        steps = {1: [x2 > 0], 2: [x2 > 0], 3: [x1 > 0], 4: [x1 > 0, x2 > 0.2]}[self.kind]
        return 0.01 * sum(steps if self.extended else [], namespace(x).zeros_like(x1))

    def levels(self) -> list[tuple[int, float]]:
        """Each Pareto set as its segment and its x2."""
        left = [-0.5, 0.5] if self.extended and self.kind >= 3 else [-0.5]
        right = [-1, -0.5, 0, 1, 0.5] if self.extended and self.kind == 4 else [0.5]
        return [(0, x2) for x2 in left] + [(1, x2) for x2 in right]

    def sets(self) -> list[NDArray]:
        along = np.linspace(-0.1, 0.1, 201 if self.extended else 1000)
        slope = -0.4 if self.kind == 3 else 0
        return [columns(k - 0.5 + along, x2 + k * slope * along) for k, x2 in self.levels()]


_CENTRES = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])
_LEVELS = np.array([-0.6, -0.2, 0.2, 0.6])
_CORNERS = {
    3: 0.1 * np.array([(-(0.75**0.5), -0.5), (0, 1), (0.75**0.5, -0.5)]),
    4: 0.1 * 0.5**0.5 * np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)]),
}


@dataclasses.dataclass(frozen=True)
class _Polygons:
    """Three or four objectives: the distances in (x1, x2) to the corners of one of 4 polygons."""

    n_obj: int
    kind: int
    extended: bool

    def __call__(self, x: Array) -> Array:
        distances = root(squared_distances(_CORNERS[self.n_obj][:, None] + _CENTRES, x))
        return (distances + self.penalties(x)[:, None]).min(axis=-1) + self.offset(x)[:, None]

    @property
    def tilts(self) -> NDArray:
        return np.arange(4) * (0.1 if self.n_obj == 3 else 0.05) * (self.kind == 3)

    def penalties(self, x: Array) -> Array:
        """What leaving each polygon's level in the further variables costs, shape `(n, 4)`."""
        each = partial(namespace(x).asarray, dtype=x.dtype)
        ys = [x[:, j, None] - each(_LEVELS) for j in range(2, self.n_obj)]
        match self.kind, self.extended:
            case 1, _:
                return each([1, 2, 1, 2] if self.extended else [1, 2, 3, 4]) * sum(map(abs, ys))
            case 2, _:
                return 100 * sum(abs(y) ** each([2, 1.8, 1.6, 1.4]) for y in ys)
            case 3, _:
                t = x[:, :1] + x[:, 1:2] - each(_CENTRES.sum(axis=1))
                return 100 * sum((y + each(self.tilts) * t) ** 2 for y in ys)
            case _, False:
                return 100 * (sum(y**2 for y in ys) + _ripple(each([1, 2, 3, 4]) * ys[0]))
            case _:
                return 100 * _ripple(ys[0])

    def offset(self, x: Array) -> Array:
        x1, x2 = x[:, 0], x[:, 1]
        zero = namespace(x).zeros_like(x1)
        if not self.extended:
            return zero
        once, twice = {
            1: (x2 > 0, False),
            2: ((x1 > 0) & (x2 > 0), (x1 <= 0) & (x2 <= 0)),
            3: ((x1 > 0) & (x2 < 0), (x1 <= 0) & (x2 >= 0)),
            4: ((x1 > 0) & (x2 > 0), x1 <= 0),
        }[self.kind]
        return 0.03 * (zero + once + 2 * twice)

    def levels(self) -> list[tuple[int, float]]:
        """Each Pareto set as its polygon and the value of the further variables at its centre."""
        echoes = self.extended and self.kind == 4  # with no bowl, a whole period away is as good
        return [
            (k, level)
            for k, z in enumerate(_LEVELS)
            for level in ([z, z - np.sign(z)] if echoes else [z])
        ]

    def sets(self) -> list[NDArray]:
        axis = np.linspace(0, 1, 400 if self.n_obj == 3 else 317) - 0.5
        patch = grid(*[axis[abs(axis) < 0.11]] * 2)
        patch = patch[inside(patch, _CORNERS[self.n_obj])]
        t, further = patch.sum(axis=1), self.n_obj - 2
        return [
            np.column_stack([patch + _CENTRES[k], *[level - self.tilts[k] * t] * further])
            for k, level in self.levels()
        ]


def _member(n_obj: int, kind: int, extended: bool) -> _Segments | _Polygons:
    # With four objectives, IDMP_e changes nothing.
    return (
        _Segments(kind, extended) if n_obj == 2 else _Polygons(n_obj, kind, extended and n_obj < 4)
    )


def _reference(fn: _Segments | _Polygons) -> Reference:
    sets = fn.sets()
    ps = np.vstack(sets)
    if not fn.extended:
        return Reference(ps, fn(sets[0]))
    pf = fn(ps)
    if fn == _Polygons(3, 4, True):  # the official front lacks the offset of the last polygon
        pf[-2 * len(sets[0]) :] -= 0.06
    return Reference(ps, pf, fn.offset(ps) > 0)


def _name(n_obj: int, kind: int, extended: bool) -> str:
    return f"IDMPM{n_obj}T{kind}{'_e' if extended else ''}"


def _build(n_obj: int, kind: int, extended: bool) -> Benchmark:
    fn = _member(n_obj, kind, extended)
    alike = dict.fromkeys(_member(n_obj, k, e) for e in (False, True) for k in range(1, 5))
    return Benchmark(
        Family(tuple(alike)).bind(fn),
        np.full(n_obj, -1),
        1,
        n_obj=n_obj,
        name=_name(n_obj, kind, extended),
        suite="idmp_e" if extended else "idmp",
        reference=partial(_reference, fn),
        protocol=(100 * n_obj, 5000 * n_obj),
        n_sets=len(fn.levels()),
    )


SUITES = {
    suite: {_name(m, k, e): partial(_build, m, k, e) for m in (2, 3, 4) for k in range(1, 5)}
    for suite, e in (("idmp", False), ("idmp_e", True))
}
