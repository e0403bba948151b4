"""Slow, obvious NumPy versions of the kernels and operators, and test data for them."""

import moocore
import numpy as np
from hypothesis import strategies

generators = strategies.integers(0, 2**32).map(np.random.default_rng)


def points(rng, n, columns):
    """Multiples of 1/8, so that sums are exact, on a grid coarse or fine: ties come and go."""
    levels = rng.choice([2, 5, 24])
    return (rng.integers(-levels, levels, (n, columns)) / 8).astype(np.float32)


def violations(rng, n):
    """All feasible, or a mix with infeasible and invalid rows."""
    return rng.choice([0, 0, 0, 0.5, 2, np.inf][: rng.choice([1, 6])], n).astype(np.float32)


def squared_distances(x):
    return ((x[:, None].astype(float) - x) ** 2).sum(axis=-1)


def dominates(f, violation, i, j):
    if violation[i] != violation[j]:
        return violation[i] < violation[j]
    return all(f[i] <= f[j]) and any(f[i] < f[j])


def rank(f, violation, enough=np.inf):
    ranks, left, front = np.full(len(f), len(f)), set(np.flatnonzero(violation < np.inf)), 0
    while left and np.sum(ranks < len(f)) < enough:
        best = [j for j in left if not any(dominates(f, violation, i, j) for i in left)]
        ranks[best], left, front = front, left - set(best), front + 1
    return ranks


def by_group(measure, group, *arrays):
    out = np.zeros(len(group))
    for label in np.unique(group):
        out[group == label] = measure(*(a[group == label] for a in arrays))
    return out


def crowding_distance(values):
    total = np.zeros(len(values))
    for column in values.T:
        line = np.argsort(column, kind="stable")
        total[line[[0, -1]]] = np.inf
        for before, i, after in zip(line, line[1:], line[2:], strict=False):
            total[i] += (column[after] - column[before]) / (np.ptp(column) or np.inf)
    return total


def relative_gaps(values, objective):
    total = np.zeros(len(values))
    for column in values.T:
        line, span = np.argsort(column, kind="stable"), np.ptp(column)
        for at, i in enumerate(line):
            if objective and at in (0, len(line) - 1):
                total[i] += at == 0
            elif span == 0:
                total[i] += 1
            elif at in (0, len(line) - 1):
                total[i] += 2 * abs(column[line[1 if at == 0 else -2]] - column[i]) / span
            else:
                total[i] += (column[line[at + 1]] - column[line[at - 1]]) / span
    return total / values.shape[1]


def special_crowding_distance(x, f):
    in_x, in_f = relative_gaps(x, objective=False), relative_gaps(f, objective=True)
    isolated = (in_x > in_x.mean()) | (in_f > in_f.mean())
    return np.where(isolated, np.maximum(in_x, in_f), np.minimum(in_x, in_f))


def shifted_density(f):
    shifts = (np.maximum(f - f[:, None], 0) ** 2).sum(axis=-1)
    return np.where(np.eye(len(f), dtype=bool), np.inf, shifts).min(axis=1)


def nearest_total(distances, k):
    """Each row's sum of the k least entries off the diagonal."""
    return np.array([np.sort(np.delete(row, i))[:k].sum() for i, row in enumerate(distances)])


def relative_room(points, k):
    room = nearest_total(np.sqrt(squared_distances(points)), k)
    return room / room.mean()


def truncate_by_hypervolume(f, size, mask, ref):
    """Measure the whole front without each point in turn."""
    f, mask = np.minimum(f, ref), mask.copy()
    while mask.sum() > size:
        rows = np.flatnonzero(mask)
        rest = [moocore.hypervolume(f[rows[rows != i]], ref) for i in rows]
        mask[rows[np.argmax(np.round(rest, 10))]] = False
    return mask
