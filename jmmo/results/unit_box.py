"""A result's designs as points whose distances mean the same for every kind of variable."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jmmo.kernels.space import on_circles


def unit_designs(result: Any) -> tuple[NDArray, NDArray]:
    """The points, and the variable that each of their columns belongs to.

    A range has the length 1, in the logarithm where so scaled. Listed values are evenly spaced,
    all options are equally far apart, and an angle lies on a circle.
    """
    x, variables = result.x.astype(float), np.arange(result.x.shape[1])
    if result.permutation and x.size:
        return _orders(result.x)
    unit = _shares(result, x)
    wraps = np.flatnonzero(result.periodic)
    plain = np.setdiff1d(variables, [*result.choices, *wraps])
    options = [(x[:, [i]] == np.arange(len(o))) / np.sqrt(2) for i, o in result.choices.items()]
    owners: list[Any] = [plain, *([i] * len(o) for i, o in result.choices.items()), wraps, wraps]
    return np.hstack([unit[:, plain], *options, on_circles(unit[:, wraps])]), np.concatenate(owners)


def discrete(result: Any) -> NDArray:
    """The variables that have separate values."""
    return np.union1d(np.flatnonzero(result.integer), list(result.values)).astype(int)


def steps(result: Any) -> NDArray:
    """For each variable, how far apart its neighbouring values are, if it has a series of them.

    That is 0 for a real variable, and for a bit or a choice, each of whose values stands alone.
    """
    counts = np.zeros(result.x.shape[1])
    if not result.permutation:
        counts[discrete(result)] = (result.upper - result.lower + 1)[discrete(result)]
    counts[list(result.values)] = [len(values) for values in result.values.values()]
    counts[list(result.choices)] = 0
    return np.where(counts > 2, 1 / np.maximum(counts - 1, 1), 0)


def _shares(result: Any, x: NDArray) -> NDArray:
    """How far along its range each variable of these designs is."""
    lower, upper, log = result.lower, result.upper, result.log_scale
    if any(log):
        x, lower, upper = (np.where(log, np.log(np.where(log, a, 1)), a) for a in (x, lower, upper))
    unit = (x - lower) / np.where(upper > lower, upper - lower, 1)
    for i, values in result.values.items():
        unit[:, i] = np.interp(x[:, i], values, np.linspace(0, 1, len(values)))
    return unit


def extent(result: Any, column: int, values: NDArray) -> tuple[Any, Any]:
    """The least and the greatest. A periodic variable's arc may start above its end, and wrap."""
    if column not in np.flatnonzero(result.periodic):
        return values.min(), values.max()
    ring = np.sort(values)
    gaps = np.diff(ring, prepend=ring[-1] - (result.upper[column] - result.lower[column]))
    return ring[gaps.argmax()], ring[gaps.argmax() - 1]


def _orders(x: NDArray) -> tuple[NDArray, NDArray]:
    """Two orders differ by the square root of the share of items that another one follows."""
    n = x.shape[1]
    pairs, columns = np.unique(x[:, :-1] * n + x[:, 1:], return_inverse=True)
    follows = np.zeros((len(x), len(pairs)))
    np.put_along_axis(follows, columns.reshape(len(x), -1), 1 / np.sqrt(2 * (n - 1)), axis=1)
    return follows, pairs // n
