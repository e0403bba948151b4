"""WFG1 to WFG9, the scalable problems of Huband, Hingston, Barone and While (2006).

Each scales the variables to [0, 1], transforms them, and reduces each group to one number: M - 1
positions, from the first k variables, and a distance from the rest.

Beyond two objectives, WFG3's customary reference is only a part of its true front.
"""

import dataclasses
from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from numpy.typing import NDArray

from jmmo._numbers import whole
from jmmo.problems.benchmarks import fronts
from jmmo.problems.benchmarks.benchmark import Benchmark, Reference
from jmmo.problems.benchmarks.formulas import Array, Formula, namespace, raised, sine, switch

_BEST = 0.35  # where each shift is 0
_VALLEY = 0.001  # half the width of the deceptive shift's valley
_FEW = 32  # values, up to which comparing all pairs is quicker than sorting
# The intervals of the first position in which WFG2's front lies.
_PIECES = np.array(
    [[0, 0.129692, 0.354934, 0.564050, 0.769098, 0.972437],
     [0.041588, 0.209595, 0.404993, 0.603355, 0.802524, 1]]
)  # fmt: skip


def _linear(y: Array) -> Array:
    return namespace(y).where(y <= _BEST, (_BEST - y) / _BEST, (y - _BEST) / (1 - _BEST))


def _flat(y: Array) -> Array:
    return 0.8 * jnp.minimum(y / 0.75, 1) + 0.2 * jnp.maximum(y - 0.85, 0) / 0.15


def _multimodal(y: Array, bowl: int) -> Array:
    q = _linear(y)
    return (2 * sine(61 / 4 * q) ** 2 + bowl * q**2) / (bowl + 2)


def _deceptive(y: Array) -> Array:
    d, slope = jnp.abs(y - _BEST), jnp.where(y < _BEST, _BEST, 1 - _BEST) - _VALLEY
    return jnp.where(d <= _VALLEY, d / _VALLEY, 1 - 0.95 * (d - _VALLEY) / slope)


def _exponent(mean: Array) -> Array:
    return namespace(mean).where(mean <= 0.5, 0.02 + 1.96 * mean, 1 + 98 * (mean - 0.5))


def _biased_by_earlier(y: Array) -> Array:
    """Each variable but the first, to a power that follows the mean of those before it."""
    means = jnp.cumsum(y[:, :-1], axis=-1) / jnp.arange(1, y.shape[1], dtype=y.dtype)
    return jnp.hstack([y[:, :1], raised(y[:, 1:], _exponent(means))])


def _biased_by_later(y: Array) -> Array:
    return _biased_by_earlier(y[:, ::-1])[:, ::-1]


def _mean(values: Array) -> Array:
    return values.mean(axis=-1)


def _nonseparable(values: Array) -> Array:
    """The values' sum, with the differences of all pairs, as a share of its greatest."""
    n, half = values.shape[-1], -(-values.shape[-1] // 2)
    if n <= _FEW:
        gaps = jnp.abs(values[..., None] - values[..., None, :]).sum(axis=(-2, -1))
    else:
        gaps = 2 * (jnp.sort(values) * jnp.arange(1 - n, n, 2, dtype=values.dtype)).sum(axis=-1)
    return (values.sum(axis=-1) + gaps) / (half * (1 + 2 * n - 2 * half))


def _concave(p: Array) -> Array:
    return fronts.spherical(1 - p)


def _mixed(p: Array) -> Array:
    last = 1 - p[:, :1] + sine(5 * p[:, :1]) / (10 * np.pi)
    return namespace(p).hstack([fronts.convex(p)[:, :-1], last])


def _broken(p: Array) -> Array:
    last = 1 - p[:, :1] * sine(2.5 * p[:, :1] + 0.25) ** 2
    return namespace(p).hstack([fronts.convex(p)[:, :-1], last])


@dataclasses.dataclass(frozen=True)
class _Wfg:
    """All nine problems at one number of objectives and of position variables."""

    n_obj: int
    k: int

    def __call__(self, index: Array, x: Array) -> Array:
        y = x / jnp.arange(2, 2 * x.shape[1] + 1, 2, dtype=x.dtype)
        return switch(index, [partial(formula, self) for formula in _FORMULAS], y)

    def objectives(self, shape: Formula, p: Array, distance: Array) -> Array:
        scales = namespace(p).arange(2, 2 * self.n_obj + 1, 2, dtype=p.dtype)
        return distance[:, None] + scales * shape(p)

    def reduced(self, reduce: Formula, position: Array, distance: Array) -> tuple[Array, Array]:
        """The positions and the distance, given all variables as each of the two would be."""
        groups = position[:, : self.k].reshape(len(position), self.n_obj - 1, -1)
        return jnp.clip(reduce(groups), 0, 1), reduce(distance[:, self.k :])

    def concave(self, reduce: Formula, position: Array, distance: Array) -> Array:
        return self.objectives(_concave, *self.reduced(reduce, position, distance))

    def paired(self, y: Array) -> tuple[Array, Array]:
        """`reduced` for WFG2 and WFG3. It is traced at the other problems' odd sizes too."""
        n = max((y.shape[1] - self.k) // 2, 1)
        pairs = _linear(y[:, -2 * n :]).reshape(len(y), n, 2)
        return self.reduced(_mean, y, y)[0], _mean(_nonseparable(pairs))


def _wfg1(wfg: _Wfg, y: Array) -> Array:
    weights = np.arange(1.0, y.shape[1] + 1)
    for group in (*weights[: wfg.k].reshape(wfg.n_obj - 1, -1), weights[wfg.k :]):
        group /= group.mean()
    position, distance = (raised(v, 0.02) * weights.astype(y.dtype) for v in (y, _flat(_linear(y))))
    return wfg.objectives(_mixed, *wfg.reduced(_mean, position, distance))


def _wfg3(wfg: _Wfg, y: Array) -> Array:
    p, distance = wfg.paired(y)
    p = jnp.hstack([p[:, :1], 0.5 + distance[:, None] * (p[:, 1:] - 0.5)])
    return wfg.objectives(fronts.linear, p, distance)


def _wfg9(wfg: _Wfg, y: Array) -> Array:
    y = _biased_by_later(y)
    return wfg.concave(_nonseparable, _deceptive(y), _multimodal(y, 95))


_FORMULAS: tuple[Callable[[_Wfg, Array], Array], ...] = (
    _wfg1,
    lambda wfg, y: wfg.objectives(_broken, *wfg.paired(y)),
    _wfg3,
    lambda wfg, y: wfg.concave(_mean, _multimodal(y, 10), _multimodal(y, 10)),
    lambda wfg, y: wfg.concave(_mean, _deceptive(y), _deceptive(y)),
    lambda wfg, y: wfg.concave(_nonseparable, y, _linear(y)),
    lambda wfg, y: wfg.concave(_mean, _biased_by_later(y), _linear(y)),
    lambda wfg, y: wfg.concave(_mean, y, _linear(_biased_by_earlier(y))),
    _wfg9,
)


def _front(number: int, n_obj: int) -> tuple[Formula, NDArray]:
    """The shape of the front, and the positions of a sample."""
    if number >= 4:
        return _concave, 1 - fronts.spherical_position(fronts.sphere_sample(n_obj))
    if number == 3:
        return fronts.linear, np.pad(
            fronts.cube_sample(1), ((0, 0), (0, n_obj - 2)), constant_values=0.5
        )
    p = fronts.cube_sample(n_obj - 1)
    if number == 2:
        ends = np.cumsum(_PIECES[1] - _PIECES[0])
        piece = np.searchsorted(ends, along := p[:, 0] * ends[-1])
        p[:, 0] = np.maximum(_PIECES[1, piece] - (ends[piece] - along), 0)
    shape = _mixed if number == 1 else _broken
    return shape, p[np.unique(shape(p).round(12), axis=0, return_index=True)[1]]


def _unshifted(number: int, target: NDArray) -> NDArray:
    """Values that the position variables' own transformation takes to the targets."""
    if number == 4:
        low, high = np.full_like(target, _BEST), np.ones_like(target)
        for _ in range(50):
            below = _multimodal(middle := (low + high) / 2, 10) < target
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return high
    if number in (5, 9):
        outside = _BEST + _VALLEY + (1 - _BEST - _VALLEY) * (1 - target) / 0.95
        return np.where(target >= 0.05, outside, _BEST + _VALLEY * target)
    return target**50 if number == 1 else target


def _unbiased(y: NDArray, start: int, stop: int) -> NDArray:
    """What `_biased_by_earlier` takes to `y` in the columns `start:stop`. The others stay."""
    y, total = y.copy(order="F"), y[:, :start].sum(axis=1)
    for i in range(start, stop):
        y[:, i] **= 1 / _exponent(total / i)
        total += y[:, i]
    return y


def _reference(number: int, wfg: _Wfg, n_var: int) -> Reference:
    """A sample of the front, and for each of its points one of the many designs that give it."""
    (shape, p), k, size = _front(number, wfg.n_obj), wfg.k, wfg.k // (wfg.n_obj - 1)
    y = np.full((len(p), n_var), _BEST)
    y[:, :k] = np.repeat(_unshifted(number, p), size, axis=1)
    if number in (6, 9):  # where half of a group carries its position, and the rest add nothing
        y[:, :k][:, np.arange(k) % size >= size / 2] = _unshifted(number, np.zeros(()))
    if number == 8:
        y = _unbiased(y, k, n_var)
    elif number in (7, 9):
        y = _unbiased(y[:, ::-1], n_var - k if number == 7 else 1, n_var)[:, ::-1]
    return Reference(y * np.arange(2, 2 * n_var + 1, 2), wfg.objectives(shape, p, np.zeros(len(p))))


def _build(
    number: int, *, n_obj: int = 3, n_var: int | None = None, k: int | None = None
) -> Benchmark:
    name = f"WFG{number}"
    n_obj = whole(f"{name}'s n_obj", n_obj, 2, floats=False)
    usual = max(4, 2 * (n_obj - 1))
    k = usual if k is None else whole(f"{name}'s k", k, 1, floats=False)
    if k % (n_obj - 1):
        raise ValueError(f"{name}'s k must be a multiple of n_obj - 1 = {n_obj - 1}, got {k}")
    n_var = k + 20 if n_var is None else n_var
    n_var = whole(f"n_var of {name} with k={k} position variables", n_var, k + 1, floats=False)
    if number in (2, 3) and (n_var - k) % 2:
        raise ValueError(
            f"{name} pairs its distance variables, so n_var - k must be even; got {n_var} - {k}"
        )
    return Benchmark(
        Partial(_Wfg(n_obj, k), np.int32(number - 1)),
        0,
        np.arange(2, 2 * n_var + 1, 2),
        n_obj=n_obj,
        name=f"{name}_M{n_obj}_D{n_var}" + f"_k{k}" * (k != usual),
        suite="wfg",
        reference=partial(_reference, number, _Wfg(n_obj, k), n_var),
        protocol=(min(100 * (n_obj - 1), 300), 5000 * n_var),
    )


SUITES = {"wfg": {f"WFG{number}": partial(_build, number) for number in range(1, 10)}}
