"""The tables of signed-rank tests and of run times, from a store that is made of arrays."""

import numpy as np
import pytest
from scipy import stats

from jmmo.reports import run_times, signed_ranks
from jmmo.reports.comparison import Ranking
from jmmo.study import Study
from jmmo.sweeps.store import Entry, Index, Store

RECORD = {"seconds": 1.0, "includes_compilation": False, "device": "1 x cpu", "cores": 2}
IDENTITY = {"settings": {"pop_size": 20}, "max_evals": 100, "precision": "float32"}


def ranking(folder, means, records=None, indicator="igd", **options):
    """Four runs with each algorithm's mean on each problem; None for a missing cell."""
    store, entries = Store(folder), []
    with store.claimed():
        for name, values in means.items():
            for i, value in enumerate(values):
                key = f"{name}{i}"
                entries.append(Entry(f"P{i}", name, key, key, [indicator], None, None, None))
                if value is not None:
                    scores = {"n_evals": np.full(4, 100), indicator: np.full(4, float(value))}
                    record = RECORD | {"identity": IDENTITY} | (records or {}).get(key, {})
                    store.write_scores(key, scores, record)
        store.publish(Index("A study", None, [indicator], entries), "")
    return Ranking(Study(folder), **options)


BASE = np.arange(11.0, 18.0)
MEANS = {"Base": BASE, "Good": BASE / 2, "Gappy": [None, 12, np.inf, 13, 17, 19, 21]}


def test_each_pair_is_tested_on_the_problems_that_both_ran(tmp_path):
    (table,) = signed_ranks.tables(ranking(tmp_path, MEANS))
    assert stats.wilcoxon(BASE / 2, BASE).pvalue == 1 / 64
    assert table.rows == [
        ["IGD", "Good", "7/0/0", "28.0", "0.0", "0.0156", "0.0312", "+"],
        ["IGD", "Gappy", "1/4/1", "1.0", "14.0", "0.125", "0.125", "="],
    ]
    assert "gives the same marks" in table.note
    assert "With 5 won or lost, p cannot fall below 0.062" in table.note


@pytest.mark.parametrize(
    ("options", "mark"),
    [({"alpha": 0.02}, "+"), ({"alpha": 0.02, "holm": True}, "="), ({"indicator": "psp"}, "−")],
)
def test_the_mark_follows_the_options_and_the_indicator(tmp_path, options, mark):
    assert signed_ranks.tables(ranking(tmp_path, MEANS, **options))[0].rows[0][-1] == mark


def test_the_note_names_a_mark_that_rests_on_the_scale_of_a_problem(tmp_path):
    means = {"Base": [*BASE, 1000], "New": [*(BASE - 5), 1010]}
    (table,) = signed_ranks.tables(ranking(tmp_path, means))
    assert table.rows[0][3:5] + table.rows[0][-1:] == ["28.0", "8.0", "="]
    assert table.note.endswith("instead gives + for New by IGD.")


@pytest.mark.parametrize("means", [{"A": [1, 2]}, {"A": [1, 2, None], "B": [None, 3, 4]}])
def test_one_algorithm_or_one_shared_problem_has_no_test(tmp_path, means):
    assert signed_ranks.tables(ranking(tmp_path, means)) == []


def test_run_times_own_up_to_what_they_include(tmp_path):
    records = {
        "A0": {"seconds": 10.0, "includes_compilation": True},
        "A1": {"cells_in_batch": 2, "device": "1 x H100"},
        "B0": {"earlier": [{"device": "1 x cpu", "cores": 2}]},
        "Theirs0": {"identity": IDENTITY | {"files": ["a.csv"]}, "device": None, "cores": None},
    }
    found = ranking(tmp_path, {"A": [1, 1], "B": [1, 1], "Theirs": [1, None]}, records)
    (table,) = run_times.tables(found.findings, found.algorithms)
    assert table.rows == [["P0", "2.50 †", "0.250 †", "–"], ["P1", "0.250 ‡", "0.250", "–"]]
    for words in ("† may include compiling", "‡ ran in one batch", "H100", "different hardware"):
        assert words in table.note
    assert table.note.endswith("have no run time: Theirs.")
    assert run_times.tables(found.findings[-1:], ["Theirs"]) == []


def test_the_least_p_value_follows_holms_steps(tmp_path):
    (table,) = signed_ranks.tables(ranking(tmp_path, MEANS, holm=True))
    assert "With 5 won or lost, p cannot fall below 0.062" in table.note  # the last step is by 1
