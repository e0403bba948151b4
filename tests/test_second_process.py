"""A new process that finds its programs on disk compiles none, and gives the same answers."""

import re
import warnings
from pathlib import Path

import jax.numpy as jnp
import pytest

import jmmo
from jmmo.engine.run import scheduler
from jmmo.kernels import forms
from tests.engine import toy

NAMES = jmmo.algorithms.names()
README = Path(__file__).parents[1] / "README.md"
SCRIPTS = {
    "main job": """
from jmmo.cli import main
assert main(["run", "MMOCL", "MMF11_l", "--runs", "31", "--out", out]) == 0
print([run.f.tolist() for run in jmmo.load(*Path(out).glob("*.npz"))])
""",
    "study": """
sizes = {"runs": 2, "pop_size": 60, "max_evals": 6000}
plan = {"problems": "LSMOP1_M2_D500", "algorithms": ["LMOMMDE", "Piton"], **sizes}
print(jmmo.study.run(plan, out).to_dataframe().igd.tolist())
""",
    "README": re.search(r"```python\n(.*?)```", README.read_text("utf-8"), re.S)[1]
    + "print(result.f.tolist())",
}


def twice(code, folder, **variables):
    """The last line that each of two processes prints. The second adds nothing to the cache."""
    lines, stored = [], []
    for turn in ("first", "second"):
        (folder / turn).mkdir()
        start = f"import os, jmmo; from pathlib import Path; os.chdir({str(folder / turn)!r})"
        script = f"{start}\nout = 'out'\n{code}"
        lines.append(toy.python(script, JMMO_CACHE=str(folder), **variables).splitlines()[-1])
        stored.append({file: file.stat().st_ino for file in folder.glob("*.program")})
    assert stored[0] == stored[1] != {}
    return lines


@pytest.mark.versions
@pytest.mark.parametrize("form", forms.FORMS)
@pytest.mark.parametrize("name", SCRIPTS)
def test_the_usual_jobs(name, form, tmp_path):
    first, second = twice(SCRIPTS[name], tmp_path, JMMO_FORM=form)
    assert first == second


@pytest.mark.versions
@pytest.mark.parametrize("names", [NAMES[i::4] for i in range(4)], ids=range(4))
def test_every_algorithm(names, tmp_path):
    code = f"""
import jax
if Path.cwd().name == "second":
    lower = jax.stages.Traced.lower
    jax.stages.Traced.lower = lambda step, **where: lower(step, **where) if where else 1 / 0
algorithms = [jmmo.algorithms.get(name, pop_size=40) for name in {names}]
problem = jmmo.problems.get("MMF14")
print([jmmo.minimize(problem, each, max_evals=2000).f.tolist() for each in algorithms])
"""
    first, second = twice(code, tmp_path)
    assert first == second


@pytest.mark.slow
@pytest.mark.parametrize("name", ["MMOCL", "MMODE_ICD", "MOEA/D-AS", "LMOMMDE", "Atlas", "Piton"])
def test_an_algorithm_gives_the_same_with_the_function_fused_and_apart(name, monkeypatch):
    def fn(x):
        return jnp.stack([abs(x[0]) + x[2] ** 2, 1 - abs(x[0]) + jnp.sum((abs(x[1:]) - 0.5) ** 2)])

    problem, algorithm = jmmo.Problem(fn, [-1] * 4, 1), jmmo.algorithms.get(name, pop_size=40)
    results = []
    for fused in (False, True):
        monkeypatch.setattr(scheduler, "fuses", lambda *_, fused=fused: fused)
        with warnings.catch_warnings(action="ignore"):  # about an algorithm's range
            results.append(jmmo.minimize(problem, algorithm, max_evals=2000))
    toy.assert_same(*results)
