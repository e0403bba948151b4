"""Telling the separate sets of designs in a result apart.

This is plain NumPy, on finished results: importing SciPy's clustering takes longer than a run.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

# Two sets are apart if the gap between them exceeds all of these:
_GAP_OF_SPREAD = 0.1  # share of the designs' widest range, or of most of their diagonal
_GAP_OF_BOX = 0.005  # share of the box
_GAP_OF_SPACING = 2.0  # multiple of the upper quartile of the spacings
_GAP_OF_UNEVENNESS = 3.5  # interquartile ranges beyond that quartile

# Two pieces are of one set if they continue each other, by all of these:
_SEAM_OF_SPACING = (
    4.0  # the most between them in the objectives, in upper quartiles of the spacings
)
_OVERLAP = 0.2  # the most of the front's range that both cover
_SEAM_OF_LENGTH = 0.2  # the most between their designs, in lengths of the larger; 1 for a scrap
_SCRAP = 0.05  # of the larger's designs

_NEAR_FRONT = 0.01  # share of the front's range, in every objective
_AT_ONCE = 2**15  # distances


def front_scaled(f: NDArray, f_scale: tuple[float, ...]) -> tuple[NDArray, NDArray]:
    """Minimised objectives, scaled so that their front spans [0, 1]; and which rows are on it."""
    import moocore

    f = f.astype(float)
    best = f[:, 0] == f.min() if f.shape[1] == 1 else moocore.is_nondominated(f, keep_weakly=True)
    low, span = f[best].min(axis=0), np.ptp(f[best], axis=0)
    fallback = 0.1 * np.array(f_scale or 0)  # for a front that is a single point
    return (f - low) / np.where(span > 0, span, np.where(fallback > 0, fallback, 1)), best


def unit_designs(
    x: NDArray,
    lower: NDArray,
    upper: NDArray,
    log_scale: Sequence[bool],
    choices: Mapping[int, Sequence[str]],
) -> NDArray:
    """Designs in the unit box: by the logarithm where so scaled, all options equally apart."""
    if any(log_scale):
        x, lower, upper = (
            np.where(log_scale, np.log(np.where(log_scale, a, 1)), a) for a in (x, lower, upper)
        )
    unit = (x - lower) / np.where(upper > lower, upper - lower, 1)
    options = [(x[:, [i]] == np.arange(len(names))) / np.sqrt(2) for i, names in choices.items()]
    return np.hstack([np.delete(unit, list(choices), axis=1), *options])


def outdone(f: NDArray, modes: NDArray, f_scale: tuple[float, ...]) -> NDArray:
    """Which rows another of their mode dominates, or one of any mode by more than a hair."""
    if not len(f):
        return np.zeros(0, bool)
    scaled, best = front_scaled(f, f_scale)
    beaten = np.zeros(len(f), bool)
    for row in np.flatnonzero(~best):
        better = (f <= f[row]).all(axis=1) & (f < f[row]).any(axis=1)
        lead = (scaled[row] - scaled[better & best]).max(axis=1).min()
        beaten[row] = lead > _NEAR_FRONT or (f.shape[1] > 1 and modes[row] in modes[better])
    return beaten


def find_modes(x: NDArray, f: NDArray, f_scale: tuple[float, ...]) -> tuple[NDArray, NDArray]:
    """Label designs of the unit box by single linkage, and say which labels are global.

    A set is global if its share of designs near the front is at least 0.4 times that of the set
    with the most. Global sets come first, and larger before smaller. Stray dominated designs, alone
    or in pairs, join the nearest set rather than pass for one of their own.
    """
    if len(x) < 2 or not x.size:  # a study may have dropped the designs
        return np.zeros(len(x), int), np.ones(min(len(x), 1), bool)
    visited, links = _spanning_tree(x)
    low, high = np.quantile(links, [0.25, 0.75]) if len(x) >= 10 else (0, 0)
    usual = max(_GAP_OF_SPACING * high, high + _GAP_OF_UNEVENNESS * (high - low))
    gap = max(_GAP_OF_SPREAD * max(np.ptp(x, axis=0).max(), 0.7 * _length(x)), _GAP_OF_BOX, usual)
    labels = np.cumsum(np.append(0, links > gap))[np.argsort(visited)]

    scaled, best = front_scaled(f, f_scale)
    if f.shape[1] > 1:
        labels = _mended(labels, x, scaled)
    near = _nearest(scaled, scaled[best], by_worst=True)[0] <= _NEAR_FRONT
    sizes = np.bincount(labels)
    on_front = np.bincount(labels, near)
    is_global = on_front / sizes >= 0.4 * (on_front / sizes)[on_front.argmax()]
    stray = ((sizes <= 2) & (np.bincount(labels, best) == 0) & (f.shape[1] > 1))[labels]
    labels[stray] = labels[~stray][_nearest(x[stray], x[~stray])[1]]

    kept, labels = np.unique(labels, return_inverse=True)
    ranking = np.lexsort((-np.bincount(labels), ~is_global[kept]))
    return np.argsort(ranking)[labels], is_global[kept][ranking]


def _mended(labels: NDArray, x: NDArray, f: NDArray) -> NDArray:
    """Join the pieces into which thin sampling has cut a set.

    Equivalent sets cover the same stretch of the front, and a broken front has gaps. Pieces of one
    set do neither: one takes up where the other leaves off.
    """

    def continues(small: NDArray, large: NDArray) -> bool:
        scrap = small.sum() <= max(_SCRAP * large.sum(), 2)
        seam = _nearest(x[small], x[large])[0].min()
        if seam > (1 if scrap else _SEAM_OF_LENGTH) * _length(x[large]):
            return False
        spacing = np.quantile(_nearest(f[large], f[large], second=True)[0], 0.75)
        apart = _nearest(f[small], f[large])[0]
        shared = f[small][apart <= _SEAM_OF_SPACING * spacing]
        if not len(shared):
            return bool(small.sum() <= 2)
        return bool(
            np.ptp(shared, axis=0).max() <= _OVERLAP + 2 * _SEAM_OF_SPACING * spacing * scrap
        )

    labels, joined = labels.copy(), True
    while joined:
        joined = False
        for label in np.argsort(np.bincount(labels), kind="stable"):
            small, sizes = labels == label, np.bincount(labels)
            larger = ~small & (sizes[labels] >= max(small.sum(), 3))
            if small.any() and larger.any():
                distances, rows = _nearest(x[small], x[larger])
                nearest = labels[larger][rows[distances.argmin()]]
                if continues(small, labels == nearest):
                    labels[small], joined = nearest, True
    return np.unique(labels, return_inverse=True)[1]


def _spanning_tree(x: NDArray) -> tuple[NDArray, NDArray]:
    """The order in which Prim's algorithm visits the rows, and the link to each after the first.

    It finishes one cluster of single linkage before it takes a longer link to the next.
    """
    visited, links, x = np.arange(len(x)), np.full(len(x), np.inf), x - x.mean(axis=0, dtype=float)
    norms = np.einsum("ij,ij->i", x, x)
    for i in range(1, len(x)):  # rows from i on are still to be visited
        np.minimum(links[i:], norms[i:] + norms[i - 1] - 2 * (x[i:] @ x[i - 1]), out=links[i:])
        j = i + int(links[i:].argmin())
        for array in (visited, links, norms, x):
            array[[i, j]] = array[[j, i]]
    return visited, np.sqrt(links[1:].clip(0))


def _nearest(
    points: NDArray, among: NDArray, *, by_worst: bool = False, second: bool = False
) -> tuple[NDArray, NDArray]:
    """For each point, the distance to the nearest of `among` or to the `second`, and its row.

    The distance is Euclidean, or `by_worst` the largest difference in one column.
    """
    squares, rows, columns = [], [], among.T.copy()
    for part in np.array_split(points, 1 + len(points) * len(among) // _AT_ONCE):
        total, each = np.zeros((len(part), len(among))), np.arange(len(part))
        for ours, theirs in zip(part.T, columns, strict=True):
            (np.maximum if by_worst else np.add)(total, (ours[:, None] - theirs) ** 2, out=total)
        if second:
            total[each, total.argmin(axis=-1)] = np.inf
        rows.append(total.argmin(axis=-1))
        squares.append(total[each, rows[-1]])
    return np.sqrt(np.concatenate(squares)), np.concatenate(rows)


def _length(x: NDArray) -> float:
    """The diagonal of the box around some designs."""
    return float(np.linalg.norm(np.ptp(x, axis=0)))
