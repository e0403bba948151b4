"""Files of format 2 stand for what users have on their disks. Never make them again."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import jmmo
from jmmo.results import storage
from jmmo.sweeps import batches
from tests.engine import format_2_calls as calls

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

STORED = Path(__file__).with_name("format_2")


def test_results_open_whole():
    first, second = jmmo.load(STORED / "runs.npz")
    assert (second.run, second.seed, len(second.history), len(second.evaluations)) == (1, 5, 2, 80)
    assert (second.choices, second.log_scale) == ({2: ("a", "b", "c")}, (False, True, False))
    assert first.witness == second.witness != {}
    np.testing.assert_array_equal(second.f, [calls.plain_costs(x) for x in second.x])


@pytest.mark.slow
@pytest.mark.parametrize("name", calls.CHECKPOINTS)
def test_a_checkpoint_resumes_from_its_very_state(name, tmp_path):
    (problem, algorithm, budget), path = calls.CHECKPOINTS[name], tmp_path / "c.npz"
    options = {"max_evals": budget, "history": 2, "checkpoint": path}
    shutil.copy(STORED / f"{name}.npz", path)
    stored, before = jmmo.load(path), storage.read(STORED / f"{name}.npz", "checkpoint")[1]

    jmmo.minimize(problem(), algorithm, callback=lambda _: True, **options)
    after = storage.read(path, "checkpoint")[1]
    states = ({k: a for k, a in each.items() if k.startswith("run.")} for each in (before, after))
    np.testing.assert_equal(*states)

    result = jmmo.minimize(problem(), algorithm, **options)
    unbroken = jmmo.load(STORED / "unbroken.npz")[list(calls.CHECKPOINTS).index(name)]
    assert stored.n_evals < result.n_evals == pytest.approx(unbroken.n_evals, abs=20)
    np.testing.assert_array_equal(result.history[0].x, stored.history[0].x)
    np.testing.assert_allclose(result.f, problem().evaluate(result.x), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("traceable", [False, True])
def test_a_noisy_one_goes_on_as_it_began(traceable, tmp_path):
    path = shutil.copy(STORED / f"noisy_{traceable}.npz", tmp_path)
    assert jmmo.load(path).n_evals == 200
    algorithm = calls.Atlas(pop_size=20)
    result = jmmo.minimize(calls.noisy(traceable), algorithm, max_evals=400, checkpoint=path)
    assert (result.n_evals, result.f_error) == (400, None)


def test_and_is_refused_for_another_function(tmp_path):
    path = shutil.copy(STORED / "atlas_few.npz", tmp_path)
    problem = jmmo.Problem(lambda x: 1.1 * calls.costs(x), [-1, -1], 1)
    with pytest.raises(ValueError, match="other values"):
        jmmo.minimize(problem, calls.Atlas(pop_size=48), max_evals=960, history=2, checkpoint=path)


def test_an_optimizer_goes_on():
    optimizer = jmmo.Optimizer.load(STORED / "optimizer.npz")
    while not optimizer.done:
        optimizer.tell([calls.plain_costs(x) for x in optimizer.ask()])
    result = optimizer.result()
    assert result.n_evals == 120
    np.testing.assert_array_equal(result.f, [calls.plain_costs(x) for x in result.x])


def test_a_study_computes_nothing_again(tmp_path, monkeypatch):
    folder = shutil.copytree(STORED / "study", tmp_path / "study")
    stored = jmmo.study.load(folder).to_dataframe()
    monkeypatch.setattr(batches, "compute", lambda *_: pytest.fail("computed"))
    assert_frame_equal(jmmo.study.run(calls.STUDY, folder).to_dataframe(), stored)


def test_a_pickled_result_finds_its_classes_where_they_were():
    runs = jmmo.load(STORED / "runs.npz")
    then = pickle.dumps(runs, 0).replace(b"jmmo.results.result", b"jmmo.engine.result")
    assert b"jmmo.engine.result" in then
    np.testing.assert_array_equal(pickle.loads(then)[1].evaluations.x, runs[1].evaluations.x)
