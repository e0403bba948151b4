"""The multimodal suites of CEC 2019 and CEC 2020: MMF, SYM-PART and Omni-test.

By J. J. Liang, P. N. Suganthan, B. Y. Qu, D. W. Gong and C. T. Yue. Where their reports and their
code differ, this follows the code, which the published tables came from.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from numpy import pi
from numpy.typing import NDArray

from jmmo.problems.benchmarks import fronts
from jmmo.problems.benchmarks.benchmark import Benchmark, Reference
from jmmo.problems.benchmarks.formulas import (
    Array,
    Family,
    Formula,
    columns,
    grid,
    lowest_so_far,
    namespace,
    root,
    sine,
)

# MMF1 to MMF8: x2 is charged for its distance from a curve over x1, or from a copy of it.


def _wave(x1: Array, speed: Array = 6) -> Array:
    return -namespace(x1).sin(pi * abs(x1 - 2) * speed)


def _uneven_wave(x1: Array) -> Array:
    return _wave(x1, namespace(x1).where(x1 < 2, 6, 2))


def _growing_wave(x1: Array) -> Array:
    xp = namespace(x1)
    return xp.where(x1 < 2, 1, xp.exp(x1)) * _wave(x1)


def _rippled_wave(x1: Array) -> Array:
    u = abs(x1 - 2)
    return (0.3 * u**2 * namespace(u).cos(24 * pi * u) + 0.6 * u) * _wave(x1)


def _arch(x1: Array) -> Array:
    return namespace(x1).sin(pi * abs(x1))


def _vee(x1: Array) -> Array:
    return namespace(x1).sin(abs(x1)) + abs(x1)


def _mirrored(x1: Array, miss: Array, weight: float = 2) -> Array:
    u = abs(x1 - 2)
    return columns(u, 1 - root(u) + weight * miss**2)


def _rugged(x1: Array, x2: Array) -> Array:
    y = x2 - root(x1)
    return columns(x1, 1 - root(x1) + 8 * (y**2 + namespace(y).sin(10 * pi / 2**0.5 * y) ** 2))


def _mmf1(x: Array) -> Array:
    return _mirrored(x[:, 0], x[:, 1] - _wave(x[:, 0]))


def _mmf1_z(x: Array) -> Array:
    return _mirrored(x[:, 0], x[:, 1] - _uneven_wave(x[:, 0]))


def _mmf1_e(x: Array) -> Array:
    return _mirrored(x[:, 0], x[:, 1] - _growing_wave(x[:, 0]))


def _mmf2(x: Array) -> Array:
    return _rugged(x[:, 0], x[:, 1] - (x[:, 1] > 1))


def _mmf3(x: Array) -> Array:
    x1, x2 = x[:, 0], x[:, 1]
    return _rugged(x1, x2 - 0.5 * ((x2 >= 1) | ((x2 > 0.5) & (x1 <= 0.25))))


def _mmf4(x: Array) -> Array:
    x1, x2 = x[:, 0], x[:, 1]
    return columns(abs(x1), 1 - x1**2 + 2 * (x2 - (x2 > 1) - _arch(x1)) ** 2)


def _mmf5(x: Array) -> Array:
    x1, x2 = x[:, 0], x[:, 1]
    return _mirrored(x1, x2 - 2 * (x2 > 1) - _wave(x1))


def _mmf6(x: Array) -> Array:
    xp, x1, x2 = namespace(x), x[:, 0], x[:, 1]
    crest = (xp.ceil(6 * x1) % 2 == 0) == (x1 > 2)  # the sixths of x1 in which the wave is positive
    upper = xp.where(crest, x2 > 1, (x2 > 0) & (x2 <= 1)) & (x1 > 1)
    return _mirrored(x1, x2 - upper - _wave(x1))


def _mmf7(x: Array) -> Array:
    return _mirrored(x[:, 0], x[:, 1] - _rippled_wave(x[:, 0]), weight=1)


def _mmf8(x: Array) -> Array:
    xp, x1, x2 = namespace(x), x[:, 0], x[:, 1]
    return columns(xp.sin(abs(x1)), abs(xp.cos(x1)) + 2 * (x2 - 4 * (x2 > 4) - _vee(x1)) ** 2)


# MMF9 to MMF16: each valley of a function g holds a Pareto set, a local one if it is shallow.


def _fade(t: Array) -> Array:
    # The reports print "log 2". It is the base-10 logarithm in the code.
    return namespace(t).exp(-2 * math.log10(2) * ((t - 0.1) / 0.8) ** 2)


def _fading_valleys(t: Array) -> Array:
    return 2 - _fade(t) * namespace(t).sin(2 * pi * t) ** 6


def _hyperbola(x1: Array, g: Array) -> Array:
    return columns(x1, g / x1)


def _mmf9(x: Array) -> Array:
    return _hyperbola(x[:, 0], 2 - namespace(x).sin(2 * pi * x[:, 1]) ** 6)


def _mmf10(x: Array) -> Array:
    exp, x2 = namespace(x).exp, x[:, 1]
    g = 2 - exp(-(((x2 - 0.2) / 0.004) ** 2)) - 0.8 * exp(-(((x2 - 0.6) / 0.4) ** 2))
    return _hyperbola(x[:, 0], g)


def _mmf11(x: Array) -> Array:
    return _hyperbola(x[:, 0], _fading_valleys(x[:, 1]))


def _mmf12(x: Array) -> Array:
    x1, g = x[:, 0], _fading_valleys(x[:, 1])
    return columns(x1, g - x1**2 / g - x1 * namespace(x).sin(8 * pi * x1))


def _mmf13(x: Array) -> Array:
    return _hyperbola(x[:, 0], _fading_valleys(x[:, 1] + root(x[:, 2])))


def _bend(x2: Array) -> Array:
    return 0.5 * sine(x2 / 2) - 0.25


class _Octant(NamedTuple):
    """MMF14 to MMF16: valleys in x3 that fade from `fade_from` on, so many in each half."""

    fade_from: float
    below: int = 1
    above: int = 1
    bent: bool = False

    def __call__(self, x: Array) -> Array:
        xp = namespace(x)
        t = x[:, 2] - self.bent * _bend(x[:, 1])
        depth = xp.where(t < self.fade_from, 1, _fade(t))
        g = 2 - depth * sine(t * xp.where(t < 0.5, self.below, self.above)) ** 2
        return (1 + g)[:, None] * fronts.spherical(x[:, :2])


def _tiles(z1: Array, z2: Array) -> Array:
    p1, p2 = (z - 10 * namespace(z).sign(z) * (abs(z) > 5) for z in (z1, z2))
    return columns((p1 + 1) ** 2 + p2**2, (p1 - 1) ** 2 + p2**2)


def _sym_part_simple(x: Array) -> Array:
    return _tiles(x[:, 0], x[:, 1])


def _sym_part_rotated(x: Array) -> Array:
    return _tiles((x[:, 0] - x[:, 1]) / 2**0.5, (x[:, 0] + x[:, 1]) / 2**0.5)


def _omni_test(x: Array) -> Array:
    xp = namespace(x)
    return columns(xp.sin(pi * x).sum(axis=-1), xp.cos(pi * x).sum(axis=-1))


# The official reference sets, with their repeated rows, which weigh in IGD and IGDX.

_lin = np.linspace
_Sampler = Callable[[Formula], Reference]


def _curves(
    curve: Formula,
    x1: NDArray,
    f1: NDArray,
    shifts: tuple[float, ...] = (0,),
    front: Formula = lambda f1: 1 - np.sqrt(f1),
) -> _Sampler:
    # A few rows lie where two branches meet and evaluate off the front, so it is given apart.
    return lambda _: Reference(
        np.vstack([columns(x1, curve(x1) + shift) for shift in shifts]), columns(f1, front(f1))
    )


def _valleys(
    rows: Callable[[float], NDArray], best: tuple[float, ...], local: tuple[float, ...] = ()
) -> _Sampler:
    def sample(fn: Formula) -> Reference:
        sets = [rows(level) for level in best + local]
        ps = np.vstack(sets)
        return Reference(ps, fn(ps), np.arange(len(ps)) >= sum(map(len, sets[: len(best)])))

    return sample


def _line(x2: float) -> NDArray:
    return grid(_lin(0.1, 1.1, 200), np.array([x2]))


def _pieces(x2: float) -> NDArray:
    x = grid(_lin(0, 1, 800), np.array([x2]))
    return x[lowest_so_far(_mmf12(x)[:, 1])]


def _sheet(t: float) -> NDArray:
    x1, x2 = grid(_lin(0.1, 1.1, 25), _lin(0.1, t - 0.1**0.5, 25)).T
    return columns(x1, x2, (t - x2) ** 2)


def _plane(x3: float) -> NDArray:
    return grid(_lin(0, 1, 25), _lin(0, 1, 25), np.array([x3]))


def _bent_plane(level: float) -> NDArray:
    x1, x2, x3 = _plane(level).T
    return columns(x1, x2, x3 + _bend(x2))


def _global_sheet(fn: Formula) -> Reference:
    return Reference(_sheet(0.75), _hyperbola(_lin(0.1, 1.1, 625), _fading_valleys(np.array(0.75))))


def _segments(fn: Formula) -> Reference:
    z2, centre, offset = grid(_lin(10, -10, 3), _lin(-10, 10, 3), _lin(-1, 1, 44)).T
    z1 = centre + offset
    ps = columns(z1 + z2, z2 - z1) / 2**0.5 if fn is _sym_part_rotated else columns(z1, z2)
    return Reference(ps, fn(ps))


def _diagonals(fn: Formula) -> Reference:
    corners, f1 = grid(*[_lin(1, 5, 3)] * 3), _lin(-3, 0, 600)
    ps = (corners[:, None] + _lin(0, 0.5, 22)[:, None]).reshape(-1, 3)
    return Reference(np.vstack([ps, corners[1:7]]), columns(f1, -np.sqrt(9 - f1**2)))


class _Entry(NamedTuple):
    fn: Formula
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    hv_ref: tuple[float, ...]
    n_sets: int
    sample: _Sampler


def _two_sets(
    fn: Formula, x1: tuple[float, float], x2: tuple[float, float], sample: _Sampler
) -> _Entry:
    return _Entry(fn, (x1[0], x2[0]), (x1[1], x2[1]), (1.1, 1.1), 2, sample)


def _octant(fn: _Octant, hv: float, best: tuple[float, ...], local: tuple[float, ...]) -> _Entry:
    sample = _valleys(_bent_plane if fn.bent else _plane, best, local)
    return _Entry(cast(Formula, fn), (0, 0, 0), (1, 1, 1), (hv, hv, hv), len(best + local), sample)


def _cec2019() -> dict[str, _Entry]:
    half, unit, even = _lin(0, 1, 200), np.tile(_lin(0, 1, 200), 2), _lin(0, 1, 400)
    coarse, fine, signed = _lin(1, 3, 200), _lin(1, 3, 400), _lin(-1, 1, 200)
    halves = np.append(_lin(1, 2, 200), _lin(2, 3, 200))
    arches = _curves(_arch, signed, np.tile(abs(signed), 2), (0, 1), lambda f1: 1 - f1**2)
    vees = _curves(_vee, _lin(-pi, pi, 200), even, (0, 4), lambda f1: np.sqrt(1 - f1**2))
    square, cube, tiled = (
        ((0.1,) * 2, (1.1,) * 2),
        ((0.1,) * 3, (1.1,) * 3),
        ((-20,) * 2, (20,) * 2),
    )
    return {
        "MMF1": _two_sets(_mmf1, (1, 3), (-1, 1), _curves(_wave, halves, unit)),
        "MMF2": _two_sets(_mmf2, (0, 1), (0, 2), _curves(np.sqrt, half, unit, (0, 1))),
        "MMF3": _two_sets(_mmf3, (0, 1), (0, 1.5), _curves(np.sqrt, half, unit, (0, 0.5))),
        "MMF4": _two_sets(_mmf4, (-1, 1), (0, 2), arches),
        "MMF5": _two_sets(_mmf5, (1, 3), (-1, 3), _curves(_wave, coarse, even, (0, 2))),
        "MMF6": _two_sets(_mmf6, (1, 3), (-1, 2), _curves(_wave, coarse, even, (0, 1))),
        "MMF7": _two_sets(_mmf7, (1, 3), (-1, 1), _curves(_rippled_wave, fine, even)),
        "MMF8": _two_sets(_mmf8, (-pi, pi), (0, 9), vees),
        "MMF9": _Entry(_mmf9, *square, (1.21, 11), 2, _valleys(_line, (0.25, 0.75))),
        "MMF10": _Entry(_mmf10, *square, (1.21, 13.2), 2, _valleys(_line, (0.2,), (0.6,))),
        "MMF11": _Entry(_mmf11, *square, (1.21, 15.4), 2, _valleys(_line, (0.25,), (0.75,))),
        "MMF12": _Entry(
            _mmf12, (0, 0), (1, 1), (1.54, 1.1), 2, _valleys(_pieces, (0.25,), (0.75,))
        ),
        "MMF13": _Entry(_mmf13, *cube, (1.54, 15.4), 2, _valleys(_sheet, (0.75,), (1.25,))),
        "MMF14": _octant(_Octant(math.inf), 2.2, (0.25, 0.75), ()),
        "MMF15": _octant(_Octant(-math.inf), 2.5, (0.25,), (0.75,)),
        "MMF1_z": _two_sets(_mmf1_z, (1, 3), (-1, 1), _curves(_uneven_wave, fine, abs(fine - 2))),
        "MMF1_e": _two_sets(
            _mmf1_e, (1, 3), (-20, 20), _curves(_growing_wave, fine, abs(fine - 2))
        ),
        "MMF14_a": _octant(_Octant(math.inf, bent=True), 2.2, (0.25, 0.75), ()),
        "MMF15_a": _octant(_Octant(-math.inf, bent=True), 2.5, (0.25,), (0.75,)),
        "SYM_PART_simple": _Entry(_sym_part_simple, *tiled, (4.4, 4.4), 9, _segments),
        "SYM_PART_rotated": _Entry(_sym_part_rotated, *tiled, (4.4, 4.4), 9, _segments),
        "Omni_test": _Entry(_omni_test, (0, 0, 0), (6, 6, 6), (4.4, 4.4), 27, _diagonals),
    }


def _cec2020(earlier: dict[str, _Entry]) -> dict[str, _Entry]:
    """Here a plain name asks for the global set alone, and `_l` for what CEC 2019 asks."""
    global_only = {
        "MMF10": _valleys(_line, (0.2,)),
        "MMF11": _valleys(_line, (0.25,)),
        "MMF12": _valleys(lambda x2: _pieces(x2)[:200], (0.25,)),  # cut short in the official file
        "MMF13": _global_sheet,
        "MMF15": _valleys(_plane, (0.25,)),
        "MMF15_a": _valleys(_bent_plane, (0.25,)),
    }
    kept = [f"MMF{n}" for n in (1, 2, 4, 5, 7, 8, 10, 11, 12, 13, 14, 15, "1_e", "14_a", "15_a")]
    return {
        **{name: earlier[name] for name in kept},
        **{name: earlier[name]._replace(n_sets=1, sample=s) for name, s in global_only.items()},
        **{f"{name}_l": earlier[name] for name in global_only},
        "MMF16_l1": _octant(_Octant(0.5, 2, 1), 2.5, (0.125, 0.375), (0.75,)),
        "MMF16_l2": _octant(_Octant(0.5, 1, 2), 2.5, (0.25,), (0.625, 0.875)),
        "MMF16_l3": _octant(_Octant(0.5, 2, 2), 2.5, (0.125, 0.375), (0.625, 0.875)),
    }


_ENTRIES = {"cec2019": _cec2019()}
_ENTRIES["cec2020"] = _cec2020(_ENTRIES["cec2019"])

# The official cover rate goes by these exact names, so never skips a variable of a variant.
_COVER_IGNORE = {f"MMF{n}": (1,) for n in (9, 10, 11, 12)} | {"MMF14": (2,), "MMF15": (2,)}


def _reference(suite: str, name: str) -> Reference:
    entry = _ENTRIES[suite][name]
    return entry.sample(entry.fn)


def _build(suite: str, name: str) -> Benchmark:
    entry = _ENTRIES[suite][name]
    n_var, n_obj = len(entry.lower), len(entry.hv_ref)
    alike = dict.fromkeys(
        other.fn
        for entries in _ENTRIES.values()
        for other in entries.values()
        if (len(other.lower), len(other.hv_ref)) == (n_var, n_obj)
    )
    return Benchmark(
        Family(tuple(alike)).bind(entry.fn),
        entry.lower,
        entry.upper,
        n_obj=n_obj,
        name=name,
        suite=suite,
        reference=partial(_reference, suite, name),
        protocol=(100 * n_var, 5000 * n_var),
        n_sets=entry.n_sets,
        hv_ref=entry.hv_ref,
        cover_ignore=_COVER_IGNORE.get(name, ()),
    )


SUITES = {
    suite: {name: partial(_build, suite, name) for name in entries}
    for suite, entries in _ENTRIES.items()
}
