"""Telling the separate sets of designs in a result apart. NumPy, on finished results."""

import numpy as np
from numpy.typing import NDArray

_GAP_OF_SPREAD = 0.1  # sets are apart beyond this share of the designs' widest range,
_GAP_OF_SPACING = 2.0  # this multiple of their usual spacing,
_GAP_OF_BOX = 0.005  # and this share of the box
_NEAR_FRONT = 0.01  # of the front's range in every objective
_GLOBAL_SHARE = 0.1  # of a set's designs must be that near


def front_scaled(f: NDArray) -> tuple[NDArray, NDArray]:
    """Minimised objectives, scaled so that their front spans [0, 1]; and which rows are on it."""
    import moocore

    f = f.astype(float)
    best = f[:, 0] == f.min() if f.shape[1] == 1 else moocore.is_nondominated(f, keep_weakly=True)
    low, span = f[best].min(axis=0), np.ptp(f[best], axis=0)
    fallback = np.maximum(np.ptp(f, axis=0), np.abs(low))  # for a front that is a single point
    return (f - low) / np.where(span > 0, span, np.where(fallback > 0, fallback, 1)), best


def find_modes(x: NDArray, f: NDArray) -> tuple[NDArray, NDArray]:
    """Label designs of the unit box by single linkage, and say which labels are global.

    Global sets come first, and larger before smaller. Stray dominated designs, alone or in pairs,
    join the nearest set rather than pass for local ones.
    """
    from scipy.cluster import hierarchy
    from scipy.spatial import KDTree

    if len(x) < 2:
        return np.zeros(len(x), int), np.ones(len(x), bool)
    tree = hierarchy.linkage(x, "single")
    spacing = np.quantile(tree[:, 2], 0.75) if len(x) >= 10 else 0
    gap = max(_GAP_OF_SPREAD * np.ptp(x, axis=0).max(), _GAP_OF_SPACING * spacing, _GAP_OF_BOX)
    labels = hierarchy.fcluster(tree, gap, "distance") - 1

    scaled, best = front_scaled(f)
    near = KDTree(scaled[best]).query(scaled, p=np.inf)[0] <= _NEAR_FRONT
    sizes = np.bincount(labels)
    is_global = np.bincount(labels, near) >= _GLOBAL_SHARE * sizes
    is_global[np.bincount(labels, near).argmax()] = True
    stray = ((sizes <= 2) & ~is_global & (f.shape[1] > 1))[labels]
    labels[stray] = labels[~stray][KDTree(x[~stray]).query(x[stray])[1]]

    kept, labels = np.unique(labels, return_inverse=True)
    ranking = np.lexsort((-np.bincount(labels), ~is_global[kept]))
    return np.argsort(ranking)[labels], is_global[kept][ranking]
