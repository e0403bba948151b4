"""Rank tests for comparing algorithms over runs and over problems."""

import functools
import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jmmo._names import unknown

__all__ = [
    "Comparison",
    "Ranking",
    "SignedRanks",
    "compare",
    "critical_difference",
    "friedman",
    "signed_rank",
]

_MOST_ENUMERATED = 13  # problems with tied ranks, beyond which SciPy approximates the p-value


class Comparison(NamedTuple):
    """An algorithm against the baseline: `+` is significantly better, `-` worse, `=` neither."""

    mark: Literal["+", "-", "="]
    p_value: float


class Ranking(NamedTuple):
    """Each algorithm's mean rank, 1 being best, and the p-value of their all being alike."""

    mean_ranks: dict[str, float]
    p_value: float


class SignedRanks(NamedTuple):
    """The sums of the ranks of the problems won and lost, the p-value, and how many those are."""

    r_plus: float
    r_minus: float
    p_value: float
    better: int
    worse: int


def compare(
    samples: Mapping[str, ArrayLike],
    baseline: str,
    *,
    larger_is_better: bool = False,
    alpha: float = 0.05,
    holm: bool = False,
) -> dict[str, Comparison]:
    """Test every other algorithm against `baseline` with the two-sided Wilcoxon rank-sum test.

    Args:
        samples: For each algorithm, an indicator's value in each run on one problem. The numbers
            of runs may differ, and values may be infinite.
        baseline: A key of `samples`.
        larger_is_better: Which way the indicator improves.
        alpha: The significance level.
        holm: Adjust the p-values for the number of algorithms compared, by Holm's method.

    Example:
        >>> compare({"old": [5, 6, 7, 8], "new": [1, 2, 3, 4]}, "old")["new"].mark
        '+'
    """
    if baseline not in samples:
        raise ValueError(unknown("baseline", baseline, samples))
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1, got {alpha!r}")
    costs = _costs(samples, larger_is_better)
    base = costs.pop(baseline)
    tests = [_rank_sum(cost, base) for cost in costs.values()]
    p_values = np.array([p for _, p in tests])
    return {
        name: Comparison("=" if p >= alpha else "+" if better else "-", float(p))
        for name, (better, _), p in zip(
            costs, tests, holm_adjusted(p_values) if holm else p_values, strict=True
        )
    }


def friedman(scores: Mapping[str, ArrayLike], *, larger_is_better: bool = False) -> Ranking:
    """Rank the algorithms on each problem, ties sharing their ranks, and apply Friedman's test.

    Args:
        scores: For each algorithm, one value per problem, the problems in the same order.
        larger_is_better: Which way the values improve.
    """
    from scipy import stats

    costs = _costs(scores, larger_is_better)
    lengths = {name: len(cost) for name, cost in costs.items()}
    if len(set(lengths.values())) != 1:
        raise ValueError(f"every algorithm needs one value per problem, got the counts {lengths}")
    ranks = stats.rankdata(list(costs.values()), axis=0)
    # SciPy's own test refuses two algorithms and gives NaN if all tie. This is its statistic.
    centred, freedom = ranks - ranks.mean(), len(ranks) - 1
    p_value = 1.0
    if centred.any():
        statistic = freedom * (centred.sum(axis=1) ** 2).sum() / (centred**2).sum()
        p_value = float(stats.chi2.sf(statistic, freedom))
    return Ranking(dict(zip(costs, ranks.mean(axis=1).tolist(), strict=True)), p_value)


def signed_rank(
    values: ArrayLike,
    baseline: ArrayLike,
    *,
    larger_is_better: bool = False,
    relative: bool = False,
) -> SignedRanks:
    """Compare two algorithms across problems with the two-sided Wilcoxon signed-rank test.

    Problems on which the two are equal are left out. An infinite difference is the largest.

    Args:
        values: The algorithm's value on each problem, such as its mean IGD.
        baseline: The other's, the problems in the same order.
        larger_is_better: Which way the values improve.
        relative: Rank `(a - b) / (|a| + |b|)`, so that a problem's scale has no weight.

    Example:
        >>> signed_rank([1, 2, 9], [2, 5, 7])
        SignedRanks(r_plus=4.0, r_minus=2.0, p_value=0.75, better=2, worse=1)
    """
    from scipy import stats

    own, base = _costs({"values": values, "baseline": baseline}, larger_is_better).values()
    if len(own) != len(base):
        raise ValueError(
            f"values and baseline need one value per problem, got {len(own)} and {len(base)}"
        )
    own, base = own[own != base], base[own != base]
    if not len(own):
        return SignedRanks(0.0, 0.0, 1.0, 0, 0)
    won, gaps = own < base, abs(own - base)
    if relative:
        gaps = np.divide(gaps, abs(own) + abs(base), out=gaps, where=np.isfinite(gaps))
    ranks = stats.rankdata(gaps)
    signed = np.where(won, ranks, -ranks)
    if len(set(ranks)) < len(ranks) <= _MOST_ENUMERATED:
        # What `wilcoxon` does with ties from SciPy 1.15 on, but that takes seconds.
        options: Any = {"permutation_type": "samples", "n_resamples": math.inf, "vectorized": True}
        p_value = float(stats.permutation_test((signed,), np.sum, **options).pvalue)
    else:
        p_value = float(stats.wilcoxon(signed).pvalue)
    sums = float(ranks[won].sum()), float(ranks[~won].sum())
    return SignedRanks(*sums, p_value, int(won.sum()), int((~won).sum()))


def critical_difference(n_algorithms: int, n_problems: int, alpha: float = 0.05) -> float:
    """How far apart two of Friedman's mean ranks must be for Nemenyi's test to tell them apart.

    Example:
        >>> round(critical_difference(4, 14), 2)
        1.25
    """
    from scipy import stats

    if not (n_algorithms >= 2 and n_problems >= 1 and 0 < alpha < 1):
        raise ValueError(
            "a critical difference needs two algorithms or more, a problem, and an alpha between 0 "
            f"and 1; got {n_algorithms}, {n_problems} and {alpha!r}"
        )
    spread = stats.studentized_range.ppf(1 - alpha, n_algorithms, math.inf)
    return float(spread * math.sqrt(n_algorithms * (n_algorithms + 1) / (12 * n_problems)))


@functools.cache
def least_p_value(runs: int, other_runs: int) -> float:
    """What the rank-sum test gives if every run of one algorithm beats every run of the other."""
    return _rank_sum(np.arange(runs), runs + np.arange(other_runs))[1]


def _costs(samples: Mapping[str, ArrayLike], larger_is_better: bool) -> dict[str, NDArray]:
    """The samples as vectors in which smaller is better."""
    costs = {name: np.asarray(sample, dtype=float) for name, sample in samples.items()}
    for name, cost in costs.items():
        if cost.ndim != 1 or cost.size == 0:
            raise ValueError(f"{name!r} needs a vector of one or more values, got {cost.shape}")
        if np.isnan(cost).any():
            raise ValueError(f"value {np.isnan(cost).argmax()} of {name!r} is NaN: it has no rank")
    return {name: -cost if larger_is_better else cost for name, cost in costs.items()}


def _rank_sum(cost: NDArray, base: NDArray) -> tuple[bool, float]:
    """Whether `cost` ranks below `base`, and the p-value."""
    from scipy import stats

    ranks = stats.rankdata(np.append(cost, base))
    if (ranks == ranks[0]).all():
        return False, 1.0
    own, others = ranks[: len(cost)], ranks[len(cost) :]
    # With ties SciPy approximates, which for a few runs gives less than any order of them could.
    least = min(1, 2 / math.comb(len(ranks), len(own)))
    p_value = max(least, float(stats.mannwhitneyu(own, others).pvalue))
    return bool(own.mean() < others.mean()), p_value


def holm_adjusted(p_values: NDArray) -> NDArray:
    """The p-values of several tests, corrected for their number by Holm's method."""
    order = np.argsort(p_values)
    scaled = p_values[order] * np.arange(len(order), 0, -1)
    return np.minimum(np.maximum.accumulate(scaled), 1)[np.argsort(order)]
