import math

import numpy as np
import pytest
from scipy import stats

from jmmo.analysis.statistics import compare, critical_difference, friedman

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
