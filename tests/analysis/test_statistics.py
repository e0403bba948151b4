import itertools
import math

import numpy as np
import pytest
from scipy import stats

from jmmo.analysis.statistics import compare, critical_difference, friedman, signed_rank

BASE = np.arange(10.0, 15.0)


@pytest.mark.parametrize(("larger_is_better", "marks"), [(False, "+-="), (True, "-+=")])
def test_marks(larger_is_better, marks):
    samples = {"low": BASE - 9, "base": BASE, "high": BASE + 9, "near": BASE + 0.5}
    found = compare(samples, "base", larger_is_better=larger_is_better)
    assert "".join(found[name].mark for name in ("low", "high", "near")) == marks
    assert found["low"].p_value == pytest.approx(2 / math.comb(10, 5))


@pytest.mark.parametrize("sample", [[1.0], [0.0] * 31, [math.inf] * 31, BASE])
def test_identical_samples_tie(sample):
    assert compare({"a": sample, "b": sample}, "a", holm=True) == {"b": ("=", 1)}


def test_ranks_decide_where_the_mean_is_infinite():
    mostly_better = [*np.zeros(20), math.inf]
    assert compare({"a": np.arange(1, 22), "b": mostly_better}, "a")["b"].mark == "+"


def test_holm():
    samples = {"base": BASE, "a": BASE + 2.5, "b": BASE + 9, "c": BASE + 3.5, "d": BASE + 3.6}
    plain, adjusted = (compare(samples, "base", alpha=0.04, holm=h) for h in (False, True))
    p = {name: comparison.p_value for name, comparison in plain.items()}
    assert [c.p_value for c in adjusted.values()] == pytest.approx(
        [p["a"], 4 * p["b"], 3 * p["c"], 3 * p["c"]]
    )
    assert [plain["c"].mark, adjusted["c"].mark, adjusted["b"].mark] == ["-", "=", "-"]
    assert compare({"base": BASE}, "base", holm=True) == {}


def test_friedman_agrees_with_scipy():
    table = np.random.default_rng(0).integers(0, 4, (4, 12))
    ranking = friedman(dict(zip("abcd", table, strict=True)))
    assert ranking.p_value == pytest.approx(stats.friedmanchisquare(*table).pvalue)


def test_friedman_with_ties_and_infinity():
    scores = {"a": [1, math.inf, 5, 0], "b": [2, math.inf, math.inf, 1]}
    assert friedman(scores).mean_ranks == {"a": 1.125, "b": 1.875}
    assert friedman(scores, larger_is_better=True).mean_ranks == {"a": 1.875, "b": 1.125}
    assert friedman({"a": [1, 2], "b": [1, 2]}) == ({"a": 1.5, "b": 1.5}, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: compare({"MMOCL": [1]}, "MMOLC"), "did you mean MMOCL"),
        (lambda: compare({"a": [1], "b": [1, math.nan]}, "a"), "value 1 of 'b' is NaN"),
        (lambda: compare({"a": [1], "b": []}, "a"), "one or more"),
        (lambda: compare({"a": [1]}, "a", alpha=5), "alpha"),
        (lambda: friedman({"a": [1], "b": [1, 2]}), "one value per problem"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_ties_do_not_make_three_runs_significant():
    assert compare({"old": [2, 2, 2], "new": [1, 1, 1]}, "old")["new"] == ("=", 0.1)


@pytest.mark.parametrize(("algorithms", "q"), [(2, 1.960), (5, 2.728), (10, 3.164)])
def test_the_critical_difference_is_nemenyis(algorithms, q):
    """q is the studentised range at 0.05 and infinite freedom, over the root of 2."""
    expected = q * (algorithms * (algorithms + 1) / (6 * 20)) ** 0.5
    assert critical_difference(algorithms, 20) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_signed_ranks_against_every_way_the_signs_could_fall(seed):
    rng = np.random.default_rng(seed)
    own, base = rng.integers(0, 4, (2, 8)) if seed % 2 else rng.random((2, 8))  # with ties, or not
    gaps = [b - a for a, b in zip(own, base, strict=True) if a != b]
    sizes = np.abs(gaps)
    ranks = np.array([(sizes < size).sum() + ((sizes == size).sum() + 1) / 2 for size in sizes])
    plus, minus = ranks[np.greater(gaps, 0)].sum(), ranks[np.less(gaps, 0)].sum()
    sums = np.array(list(itertools.product([0, 1], repeat=len(ranks)))) @ ranks
    found = signed_rank(own, base)
    assert (found.r_plus, found.r_minus, found.better + found.worse) == (plus, minus, len(gaps))
    assert found.p_value == pytest.approx(min(1, 2 * np.mean(sums <= min(plus, minus))))
    assert signed_rank(-own, -base, larger_is_better=True) == found


def test_signed_ranks_of_infinities_equals_and_unlike_scales():
    assert signed_rank([np.inf, np.inf, 1, 1], [np.inf, 5, 3, 2])[:2] == (3, 3)
    assert signed_rank([1, np.inf], [1, np.inf]) == (0, 0, 1, 0, 0)
    own, base = [1010, 0.1, 0.2, np.inf], [1000, 0.2, 0.6, 1]
    assert signed_rank(own, base)[:2] == (3, 7)
    assert signed_rank(own, base, relative=True)[:2] == (5, 5)
    with pytest.raises(ValueError, match="one value per problem, got 2 and 1"):
        signed_rank([1, 2], [1])
    with pytest.raises(ValueError, match="value 1 of 'baseline' is NaN"):
        signed_rank([1, 2], [1, np.nan])
