"""Telling the separate sets of designs in a result apart.

This is plain NumPy, on finished results: importing SciPy's clustering takes longer than a run.
"""

import numpy as np
from numpy.typing import NDArray

# Two sets are apart if the gap between them exceeds all of these:
_GAP_OF_SPREAD = 0.1  # share of the designs' widest range, or of most of their diagonal
_GAP_OF_BOX = 0.005  # share of the box
_GAP_OF_SPACING = 2.0  # multiple of the upper quartile of the spacings
_GAP_OF_UNEVENNESS = 3.5  # interquartile ranges beyond that quartile
_SAMPLE, _SAMPLE_OF_TIES, _SAMPLE_OF_OPTIMA = 10, 13, 100  # designs, from which spacings count

# Two pieces are of one set if they continue each other, by all of these:
_SEAM_OF_SPACING = 4.0  # the most between them in the objectives, in upper quartiles of spacings
_SEAM_OF_FRONT = 0.08  # or as a share of its range, since its ends are often sparser
_OVERLAP = 0.2  # the most of the front's range that both cover
_SEAM_OF_LENGTH = 0.2  # the most between their designs, in lengths of the larger; 1 for a scrap
_SEAM_OF_SCATTER = 10.0  # or in distances between designs that are neighbours on the front
# Within half of the latter, a gap in the front is put down to chance.
_SCRAP = 0.05  # of the larger's designs

# A variable has no effect if the designs spread all over it, whatever their other values.
_LEAST_RANGE, _WIDEST_GAP = 0.25, 0.15  # the last as a share of that range
_NEIGHBOURS, _LEAST_LEVELS, _LEVEL = 12, 5, 0.02  # its values among so many, and so far apart
_MOST_TESTED = 100  # designs, at which that is measured

_ERRORS = 4.0  # standard errors by which one noisy value may trail another: 2.8 of their difference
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


def outdone(f: NDArray, modes: NDArray, f_scale: tuple[float, ...], noise: NDArray) -> NDArray:
    """Which rows another of their mode dominates, or one of any mode by more than a hair."""
    if not len(f):
        return np.zeros(0, bool)
    scaled, best = front_scaled(f, f_scale)
    beaten = np.zeros(len(f), bool)
    for row in np.flatnonzero(~best):
        better = (f <= f[row] - _ERRORS * noise).all(axis=1) & (f < f[row]).any(axis=1)
        if better.any():
            lead = (scaled[row] - scaled[better & best]).max(axis=1).min()
            beaten[row] = lead > _NEAR_FRONT or (f.shape[1] > 1 and modes[row] in modes[better])
    return beaten


def find_modes(
    x: NDArray, steps: NDArray, f: NDArray, f_scale: tuple[float, ...], noise: NDArray
) -> tuple[NDArray, NDArray]:
    """Label designs of the unit box by single linkage, and say which labels are global.

    A set is global if its share of designs near the front is at least 0.4 times that of the set
    with the most. Global sets come first, and larger before smaller. Stray dominated designs, alone
    or in pairs, join the nearest set rather than pass for one of their own.

    Args:
        x: The designs.
        steps: For each column, the distance between two neighbouring values that is no gap.
        f: Their minimised objectives.
        f_scale: As in `Result`.
        noise: The standard error of each objective.
    """
    if len(x) < 2 or not x.size:  # a study may have dropped the designs
        return np.zeros(len(x), int), np.ones(min(len(x), 1), bool)
    scaled, best = front_scaled(f, f_scale)
    spread = max(np.ptp(x, axis=0).max(), 0.7 * _length(x))
    if sampled := _is_sample(f):
        x = np.where(_without_effect(x, scaled), 0, x)
    visited, links = _spanning_tree(x)
    low, high = np.quantile(links, [0.25, 0.75]) if sampled else (0, 0)
    usual = max(_GAP_OF_SPACING * high, high + _GAP_OF_UNEVENNESS * (high - low))
    gap = max(_GAP_OF_SPREAD * spread, _GAP_OF_BOX, usual)
    labels = np.cumsum(np.append(0, links > gap))[np.argsort(visited)]
    if steps.any():
        labels = _across_steps(labels, x, steps, gap)
    if f.shape[1] > 1:
        labels = _mended(labels, x, scaled, best)

    near = _nearest(scaled, scaled[best], by_worst=True)[0] <= _NEAR_FRONT
    if noise.any():
        near |= ~outdone(f, labels, f_scale, noise)
    sizes = np.bincount(labels)
    on_front = np.bincount(labels, near)
    is_global = on_front / sizes >= 0.4 * (on_front / sizes)[on_front.argmax()]
    stray = ((sizes <= 2) & (np.bincount(labels, best) == 0) & (f.shape[1] > 1))[labels]
    labels[stray] = labels[~stray][_nearest(x[stray], x[~stray])[1]]

    kept, labels = np.unique(labels, return_inverse=True)
    ranking = np.lexsort((-np.bincount(labels), ~is_global[kept]))
    return np.argsort(ranking)[labels], is_global[kept][ranking]


def _is_sample(f: NDArray) -> bool:
    """Whether the designs sample sets. With one objective each may be an optimum of its own."""
    if f.shape[1] > 1:
        return len(f) >= _SAMPLE
    return len(f) >= (_SAMPLE_OF_TIES if 2 * len(np.unique(f)) <= len(f) else _SAMPLE_OF_OPTIMA)


def _without_effect(x: NDArray, f: NDArray) -> NDArray:
    """Which columns take many values among designs that have about the same objectives.

    Separate sets leave gaps in a column, or else give it only a few values at each place.
    """
    ranges, gaps = np.ptp(x, axis=0), np.diff(np.sort(x, axis=0), axis=0).max(axis=0)
    suspects = (ranges > _LEAST_RANGE) & (gaps < _WIDEST_GAP * ranges)
    if len(x) < _NEIGHBOURS or not suspects.any():
        return np.zeros(x.shape[1], bool)
    tested = f[:: 1 + len(f) // _MOST_TESTED]
    near = np.array(
        [np.argsort(((f - row) ** 2).sum(axis=1), kind="stable")[:_NEIGHBOURS] for row in tested]
    )
    values = np.sort(x[:, suspects][near], axis=1)
    levels = 1 + (np.diff(values, axis=1) > _LEVEL * ranges[suspects]).sum(axis=1)
    wide = np.median(np.ptp(values, axis=1), axis=0) > 0.4 * ranges[suspects]
    suspects[suspects] = wide & (np.median(levels, axis=0) >= _LEAST_LEVELS)
    return suspects


def _across_steps(labels: NDArray, x: NDArray, steps: NDArray, gap: float) -> NDArray:
    """Join the pieces that are apart only because a whole number cannot change by less."""
    for row, design in enumerate(x):
        others = np.flatnonzero(labels != labels[row])
        beyond = (abs(x[others] - design) - steps).clip(0)
        touching = others[np.linalg.norm(beyond, axis=1) <= gap]
        labels = np.where(np.isin(labels, labels[touching]), labels[row], labels)
    return np.unique(labels, return_inverse=True)[1]


def _mended(labels: NDArray, x: NDArray, f: NDArray, best: NDArray) -> NDArray:
    """Join the pieces into which thin sampling or slow convergence has cut a set.

    Equivalent sets cover the same stretch of the front, and a broken front has gaps. Pieces of one
    set do neither: one takes up where the other leaves off.
    """

    def spacing(piece: NDArray) -> tuple[float, float]:
        """In the objectives, and between the designs of those neighbours."""
        distances, rows = _nearest(f[piece], f[piece], second=True)
        scatter = np.linalg.norm(x[piece] - x[piece][rows], axis=1)
        return np.quantile(distances, 0.75), np.quantile(scatter, 0.9)

    def continues(small: NDArray, large: NDArray) -> bool:
        scrap = small.sum() <= max(_SCRAP * large.sum(), 2)
        seam = _nearest(x[small], x[large])[0].min()
        step, scatter = spacing(large)
        on_front = min(best[small].mean(), best[large].mean()) > 0.5
        reach = (1 if scrap else _SEAM_OF_LENGTH) * _length(x[large])
        if seam > max(reach, _SEAM_OF_SCATTER * scatter * on_front):
            return False
        apart = _nearest(f[small], f[large])[0]
        shared = f[small][apart <= _SEAM_OF_SPACING * step]
        if not len(shared) and on_front:
            if seam <= _SEAM_OF_SCATTER / 2 * scatter:
                return True
            shared = f[small][apart <= _SEAM_OF_FRONT]
        if not len(shared):
            return bool(small.sum() <= 2 and seam <= reach)
        return bool(np.ptp(shared, axis=0).max() <= _OVERLAP + 2 * _SEAM_OF_SPACING * step * scrap)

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
