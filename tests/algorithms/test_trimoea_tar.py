import numpy as np
import pytest

import jmmo
from jmmo.algorithms import TriMOEATAR
from jmmo.algorithms.multimodal.trimoea_tar import Analysis, Archive, State
from tests.algorithms.handmade import KEY, analyse, context, kept, population, run

ONE = np.ones(1, np.float32)


def test_analysis_finds_the_variable_that_only_affects_convergence():
    def evaluate(x):  # x0 trades; x1 converges alone; x2 follows x3, which follows x0
        g = (x[:, 1] - 0.5) ** 2 + 9 * (x[:, 2] - x[:, 3]) ** 2 + 9 * (x[:, 3] - x[:, 0]) ** 2
        return population(x, np.column_stack([g + 9 * x[:, 0], g - 9 * x[:, 0]]))

    state, phases = analyse(TriMOEATAR(pop_size=40, interaction_samples=40), evaluate)
    assert phases == [0] * 4 + [1] * 6
    assert state.analysis.independent.tolist() == [False, True, False, False]


def test_the_archive_of_peaks_prefers_a_distant_point_to_a_better_near_one():
    merged = population([0, 0.0625, 0.5, 0.03125], [1, 2, 9, 3])
    archive = run(TriMOEATAR._convergent, TriMOEATAR(pop_size=3), merged, ONE)
    assert (archive.members.x[:, 0].tolist(), archive.rank.tolist()) == (
        [0, 0.5, 0.0625],
        [0, 0, 1],
    )


def test_the_diverse_archive_keeps_equivalent_points_of_one_reference_vector():
    merged = population([0, 0.0625, 0.5, 0.03125], [[0, 9], [1, 8], [2, 7], [9, 0]])
    algorithm = TriMOEATAR(pop_size=3, references=2)
    archive = run(TriMOEATAR._diverse, algorithm, merged, ONE, np.zeros(2, np.float32))
    assert kept(archive.members) == [0, 0.03125, 0.5]


@pytest.mark.parametrize(("n_evals", "phase"), [(970, 2), (971, 3)])
def test_breeding_stops_in_time_to_recombine_each_peak(n_evals, phase):
    analysis = Analysis(np.array([False, True]), None, np.zeros(2))
    peaks, front = population([[9, 1], [9, 2]], [0, 0]), population([[3, 7], [4, 8]], [0, 0])
    archives = (Archive(p, None) for p in (peaks, front))
    state = State(analysis, *archives, None, np.int32(2), None, np.int32(1))
    algorithm, now = TriMOEATAR(pop_size=10), context([0, 0], [9, 9], generation=9, n_evals=n_evals)
    assert run(TriMOEATAR.phase, algorithm, state, now) == phase
    batch, _ = run(TriMOEATAR._ask_combined, algorithm, KEY, state, now)
    assert batch.x.tolist() == [[3, 2], [4, 2]]


def test_refuses_a_budget_that_the_analysis_cannot_fit():
    with pytest.raises(ValueError, match="needs at least 8630 evaluations"):  # 200 + 600 + 18 × 435
        jmmo.minimize(jmmo.problems.get("ZDT1", n_var=30), TriMOEATAR(pop_size=100), max_evals=8000)
