"""Files of format 1 stand for what users have on their disks. Never make them again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import jmmo
from jmmo.algorithms.base import settings
from jmmo.engine import legacy, prepare
from jmmo.engine.core import steps
from jmmo.engine.run import stored_state
from jmmo.results import storage
from tests.engine import toy

pytestmark = pytest.mark.xdist_group("engine")

STORED = Path(__file__).with_name("format_1")


def test_results_open_whole():
    runs = jmmo.load(STORED / "runs.npz")
    assert [(r.run, r.seed, r.n_evals, len(r.history)) for r in runs] == [
        (0, 3, 80, 2),
        (1, 3, 80, 2),
    ]
    assert (runs[1].var_names, runs[1].settings["crossover_eta"]) == (("a", "b"), 20)
    for answer in (runs[1], runs[1].history[0]):
        np.testing.assert_allclose(answer.f, toy.objectives(answer.x.T).T, atol=1e-6)


def test_a_checkpoint_resumes(tmp_path):
    calls, path = [], shutil.copy(STORED / "checkpoint.npz", tmp_path)
    problem = toy.plain(lambda x: (calls.append(x), toy.objectives(x))[1])
    result = toy.solve(problem, max_evals=200, history=2, checkpoint=path)
    assert (len(calls), result.n_evals, [s.n_evals for s in result.history]) == (
        80 + 1,  # to check the function
        200,
        [120, 200],
    )


def test_a_checkpoint_of_the_default_for_many_variables_resumes_with_its_algorithm(tmp_path):
    path = shutil.copy(STORED / "default_large.npz", tmp_path)
    problem, calls = toy.counted(lower=[0.0] * 51, upper=1)
    result = jmmo.minimize(problem, max_evals=600, checkpoint=path)
    assert (result.algorithm, result.n_evals, len(calls)) == ("LMOMMDE", 600, 600 - 72 + 1)


def test_an_optimizer_goes_on():
    optimizer = jmmo.Optimizer.load(STORED / "optimizer.npz")
    optimizer.tell(toy.objectives(optimizer.ask().T).T)
    assert (optimizer.n_evals, optimizer.done) == (80, False)


def layout(name):
    """What a checkpoint holds of an algorithm."""
    problem = toy.traced() if name == "Descent" else toy.plain(n_obj=2)
    prepared = prepare.task(problem, jmmo.algorithms.get(name, pop_size=60), 6000)
    leaves = stored_state.named(steps.state_shapes(prepared)).items()
    own = ((name.removeprefix("run.state"), a) for name, a in leaves if "run.state" in name)
    arrays = {name: f"{a.dtype}{list(a.shape)}" for name, a in own}
    return arrays | {"settings": sorted(settings(prepared.algorithm))}


@pytest.mark.parametrize("name", jmmo.algorithms.names())
def test_states_keep_the_layout_that_checkpoints_rely_on(name):
    now, stored = layout(name), json.loads((STORED / "states.json").read_text())[name]
    for added in set(now["settings"]) - set(stored["settings"]):
        assert getattr(jmmo.algorithms.get(name), added) == legacy.LATER[added]
        now["settings"].remove(added)
    assert now == stored


def test_an_older_checkpoint_is_refused_under_a_later_setting(tmp_path):
    options = {"max_evals": 60, "checkpoint": tmp_path / "c.npz"}
    jmmo.minimize(toy.plain(), jmmo.algorithms.LMOMMDE(pop_size=30), **options)
    meta, arrays = storage.read(tmp_path / "c.npz", "checkpoint")
    del meta["settings"]["algorithm.density"]
    storage.write(tmp_path / "c.npz", "checkpoint", meta, arrays)
    assert jmmo.minimize(toy.plain(), jmmo.algorithms.LMOMMDE(pop_size=30), **options).n_evals == 60
    with pytest.raises(ValueError, match="density was 'source', is now 'printed'"):
        jmmo.minimize(
            toy.plain(), jmmo.algorithms.LMOMMDE(pop_size=30, density="printed"), **options
        )
