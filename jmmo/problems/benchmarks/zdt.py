"""The real-valued problems of Zitzler, Deb and Thiele (2000): ZDT1 to ZDT4, and ZDT6."""

from functools import partial

import numpy as np
from numpy import pi

from jmmo._numbers import whole
from jmmo.kernels.elementary import cos_turns
from jmmo.problems.benchmarks.benchmark import Benchmark, Reference
from jmmo.problems.benchmarks.formulas import Array, Family, columns, lowest_so_far, namespace, root

# Shapes map x1 and g, which is 1 on the front, to the objectives.


def _convex(x1: Array, g: Array) -> Array:
    return columns(x1, g - root(x1 * g))


def _concave(x1: Array, g: Array) -> Array:
    return columns(x1, g - x1**2 / g)


def _broken(x1: Array, g: Array) -> Array:
    return columns(x1, g - root(x1 * g) - x1 * namespace(x1).sin(10 * pi * x1))


def _biased(x1: Array, g: Array) -> Array:
    xp = namespace(x1)
    return _concave(1 - xp.exp(-4 * x1) * xp.sin(6 * pi * x1) ** 6, g)


def _zdt1(x: Array) -> Array:
    return _convex(x[:, 0], 1 + 9 * x[:, 1:].mean(axis=-1))


def _zdt2(x: Array) -> Array:
    return _concave(x[:, 0], 1 + 9 * x[:, 1:].mean(axis=-1))


def _zdt3(x: Array) -> Array:
    return _broken(x[:, 0], 1 + 9 * x[:, 1:].mean(axis=-1))


def _zdt4(x: Array) -> Array:
    y = x[:, 1:]
    return _convex(x[:, 0], 1 + (y**2 + 10 * (1 - cos_turns(2 * y))).sum(axis=-1))


def _zdt6(x: Array) -> Array:
    return _biased(x[:, 0], 1 + 9 * root(x[:, 1:].mean(axis=-1), 4))


_FORMULAS = {"ZDT1": _zdt1, "ZDT2": _zdt2, "ZDT3": _zdt3, "ZDT4": _zdt4, "ZDT6": _zdt6}


def _reference(name: str, n_var: int) -> Reference:
    x1 = np.linspace(0, 1, 4000 if name == "ZDT3" else 1000)
    if name == "ZDT3":
        x1 = x1[lowest_so_far(_broken(x1, 1)[:, 1])]
    if name == "ZDT6":  # its f1 crowds towards 1, so the front is sampled evenly apart
        least = _biased(np.array([np.arctan(9 * pi) / (6 * pi)]), 1)[0, 0]
        pf = _concave(np.linspace(least, 1, 1000), 1)
    else:
        pf = {"ZDT2": _concave, "ZDT3": _broken}.get(name, _convex)(x1, 1)
    return Reference(np.pad(x1[:, None], ((0, 0), (0, n_var - 1))), pf)


def _build(name: str, *, n_var: int | None = None) -> Benchmark:
    usual = 10 if name in ("ZDT4", "ZDT6") else 30
    n_var = usual if n_var is None else whole(f"{name}'s n_var", n_var, 2, floats=False)
    low, high = (-5, 5) if name == "ZDT4" else (0, 1)
    return Benchmark(
        Family(tuple(_FORMULAS.values())).bind(_FORMULAS[name]),
        [0] + [low] * (n_var - 1),
        [1] + [high] * (n_var - 1),
        n_obj=2,
        name=f"{name}_D{n_var}",
        suite="zdt",
        reference=partial(_reference, name, n_var),
        protocol=(100, max(25_000, 1000 * n_var)),
    )


SUITES = {"zdt": {name: partial(_build, name) for name in _FORMULAS}}
