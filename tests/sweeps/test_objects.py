"""Studies of algorithms and problems that have no file, and of a user's reference sets."""

import functools
import json
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import jmmo
from jmmo.algorithms import Algorithm, Batch, number, recipe
from jmmo.algorithms.base import static
from jmmo.cli import main
from jmmo.reports import figure_list, pictures
from jmmo.reports.comparison import Ranking
from jmmo.study import run
from jmmo.sweeps import definition

pytestmark = pytest.mark.xdist_group("studies")

T = np.linspace(0, 1, 11)
PS, PF = np.column_stack([T, 0 * T]), np.column_stack([T, 1 - T])


def walker(pull=0.5, local=True):
    """A new class each time, as when a notebook's cell is run again."""

    @recipe
    class Walker(Algorithm):
        keeps_local_sets = local
        step: float = number(0.1)
        squash: object = static(None)

        def ask(self, key, state, context):
            x = pull * state.x + self.step
            return Batch.of(self.squash(x) if self.squash else x), state

        def tell(self, key, state, children, context):
            return children

    return Walker


def key(small, **changes):
    return definition.read(small | {"problems": "MMF1"} | changes).cells[0].key


def plain(helper=np.square, **options):
    def fn(x):
        return [x[0], 1 - x[0] + helper(x[1])]

    return jmmo.Problem(fn, [0, 0], [1, 1], traceable=False, **options)


def test_a_class_is_known_by_what_it_does(small):
    same = [walker(), walker(), walker()(), {"name": walker(), "step": 0.1}]
    assert len({key(small, algorithms=one) for one in same}) == 1
    others = [walker(), walker(pull=0.6), walker(local=False), walker()(step=0.2)]
    others += [walker()(squash=lambda x: x / 2), walker()(squash=lambda x: x / 3)]
    assert len({key(small, algorithms=one) for one in others}) == 6
    halving = [walker()(squash=functools.partial(lambda a, x: a * x, 0.5)) for _ in range(2)]
    assert key(small, algorithms=halving[0]) == key(small, algorithms=halving[1])


def test_classes_take_grids_and_instances_show_their_settings(small):
    algorithms = [{"name": walker(), "grid": {"step": [1, 2]}}, walker()(squash=jnp.tanh)]
    cells = definition.read(small | {"problems": "MMF1", "algorithms": algorithms}).cells
    labels = ["Walker(step=1)", "Walker(step=2)", "Walker(squash=tanh)"]
    assert [cell.algorithm_label for cell in cells] == labels
    assert key(small, algorithms=jmmo.algorithms.NSGA2) == key(small)
    with pytest.raises(ValueError, match="dict is not a subclass"):
        key(small, algorithms=dict)


@pytest.mark.slow  # as all that follows must trace JAX's own functions again
def test_a_global_behind_a_jit_is_neither_kept_nor_run_in_its_old_form(small, tmp_path):
    level = [0.25]
    small |= {"problems": "MMF2", "runs": 1}
    small |= {"algorithms": walker()(squash=jax.jit(lambda x: 0 * x + level[0]))}
    study = run(small, tmp_path)
    np.testing.assert_array_equal(study.runs(*study._done[0][:2])[0].x, [[0.25, 0.25]])
    level[0] = 0.5
    with pytest.raises(ValueError, match="would run with the old value"):
        run(small, tmp_path)


def test_a_class_that_cannot_be_traced_fails_alone(small, tmp_path):
    with pytest.warns(UserWarning, match="Walker on MMF1 failed: TypeError"):
        study = run(small | {"problems": "MMF1", "algorithms": [walker(None), "NSGA-II"]}, tmp_path)
    assert len(study.to_dataframe()) == 5


def test_a_plain_function_is_known_by_its_text_and_its_values(small):
    def edited():
        def fn(x):  # in a corner that no fixed design is in
            return [x[0], 1 - x[0] + np.square(x[1]) + (x[0] < 1e-9)]

        return jmmo.Problem(fn, [0, 0], [1, 1], traceable=False)

    assert key(small, problems=plain()) == key(small, problems=plain(pareto_set=PS))
    assert len({key(small, problems=one) for one in (plain(), plain(np.abs), edited())}) == 3
    noisy = [{"name": plain(noisy=True), "label": label} for label in "ab"]
    assert key(small, problems=noisy[0]) != key(small, problems=noisy[1])
    with pytest.raises(ValueError, match="fn failed on a design in its box: ZeroDivisionError"):
        key(small, problems=plain(lambda x: 1 // 0))


def test_a_lambda_is_known_apart_from_the_rest_of_its_line(small):
    first = jmmo.Problem(lambda x: x, [0, 0], [1, 1], traceable=False)
    second = jmmo.Problem(lambda x: x, [0, 0], [1, 1], traceable=False, pareto_front=PF)
    third = jmmo.Problem(lambda x: x + (x < 0), [0, 0], [1, 1], traceable=False)
    assert key(small, problems=first) == key(small, problems=second) != key(small, problems=third)


def test_objects_resume_and_new_sets_only_score_again(small, tmp_path, computed, monkeypatch):
    def study(pull=0.5, **options):
        return run(small | {"algorithms": walker(pull), "problems": plain(**options)}, tmp_path)

    first = study(pareto_set=PS, pareto_front=PF).to_dataframe()
    assert_frame_equal(study(pareto_set=PS, pareto_front=PF).to_dataframe(), first)
    later = study(pareto_set=PS[:3])
    x = later.runs("fn", "Walker")[0].x
    assert later.to_dataframe().igdx[0] == jmmo.indicators.igdx(x, PS[:3]) != first.igdx[0]
    assert len(computed) == 1

    drawn = []
    monkeypatch.setattr(pictures, "sets", lambda *args: drawn.append(args[-1]))
    ranking = Ranking(jmmo.study.load(tmp_path))
    list(figure_list.of_runs(ranking.findings, ["igdx"], {}))
    np.testing.assert_equal(drawn, [PS[:3], None])
    assert "against the given reference set" in ranking.tables()[0].note

    # The walkers end near x = 0.2, and no fixed design is that close to it.
    study(helper=lambda x: x**2 + (abs(x - 0.2) < 0.002))
    assert len(computed) == 2


@pytest.mark.slow
def test_editing_the_sets_in_a_problems_file_runs_nothing(small, tmp_path, computed, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)

    def igd(front):
        (file := tmp_path / "with_sets.py").write_text(
            "import jmmo, jax.numpy as jnp\nproblem = jmmo.Problem(lambda x: jnp.array([x[0], "
            f"1 - x[0] + (x[1] - 0.3) ** 2]), [0, 0], [1, 1], pareto_front={front})"
        )
        return run(small | {"problems": f"{file}:problem"}, tmp_path / "out").to_dataframe().igd

    assert (igd([[0, 1], [1, 0]]) < igd([[0, 0]])).all()
    assert len(computed) == 1


def test_a_benchmark_that_a_user_made_is_scored_by_its_present_sets(small):
    def scoring(front):
        model = jmmo.problems.get("MMF1")
        reference = functools.partial(jmmo.problems.benchmarks.benchmark.Reference, PS, front)
        options = {"n_obj": 2, "name": "mine", "suite": "mine", "protocol": (20, 200)}
        problem = type(model)(model.fn, model.lower, model.upper, reference=reference, **options)
        return definition.read(small | {"problems": problem}).cells[0].scoring.key

    assert scoring(PF) == scoring(PF.copy()) != scoring(PF + 1)


SCRIPT = '''
import jax, jmmo
from jmmo.algorithms import Algorithm, Batch, number, recipe

@recipe
class Mine(Algorithm):
    """Steps at random."""

    step: float = number(0.05)

    def ask(self, key, state, context):
        return Batch.of(state.x + self.step * jax.random.normal(key, state.x.shape)), state

    def tell(self, key, state, children, context):
        return state.replace((children.f <= state.f).all(axis=-1), children)

if __name__ == "__main__":
    problem = jmmo.Problem(lambda x: x, [0, 0], [1, 1], traceable=False, pareto_front=[[0, 0]])
    sizes = {"runs": 2, "pop_size": 20, "max_evals": 60}
    jmmo.study.run({"algorithms": Mine, "problems": [problem, "MMF1"], **sizes}, "out")
'''


def test_the_list_command_shows_a_users_class(tmp_path, capsys, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "listed.py").write_text(SCRIPT)
    assert main(["list", f"{tmp_path}/listed.py:Mine"]) == 0
    shown = capsys.readouterr().out
    assert all(text in shown for text in ("Mine: yours", "Steps at random.", "step = 0.05"))


@pytest.mark.slow
def test_a_script_resumes_its_own_study_and_another_process_reports_it(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    stored = []
    for _ in range(2):
        subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True)
        stored.append({file: file.stat().st_mtime_ns for file in tmp_path.glob("out/s*/*.npz")})
    assert stored[0] == stored[1]
    assert len(json.loads((tmp_path / "out/study.json").read_text())["cells"]) == 2
    assert "Mine" in jmmo.study.load(tmp_path / "out").report(formats="md")[0].read_text("utf-8")


@pytest.mark.slow
def test_a_callback_in_a_class_is_kept_with_a_warning(small, tmp_path):
    def outside(x):
        return jax.pure_callback(np.tanh, x, x, vmap_method="sequential")

    small |= {"algorithms": walker()(squash=outside), "problems": "MMF1", "runs": 1}
    run(small, tmp_path)
    with pytest.warns(UserWarning, match="within its callbacks cannot be seen"):
        run(small, tmp_path)
