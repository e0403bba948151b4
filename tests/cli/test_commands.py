import errno
import io
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas
import pytest

import jmmo
from jmmo.cli import main
from jmmo.papers.single import Trial
from jmmo.sweeps.cells import Scoring
from tests.engine import toy

pytestmark = pytest.mark.xdist_group("studies")

SMALL = "--pop-size 20 --max-evals 100D"
SWEEP = "runs = 3\npop_size = 20\nmax_evals = 200\nalgorithms = ['NSGA-II']\n"
MODEL = """
import jmmo, jax.numpy as jnp

def crash(x):
    raise RuntimeError("the solver diverged")

broken = jmmo.Problem(crash, [0, 0], [1, 1], traceable=False)
problem = jmmo.Problem(
    lambda x: jnp.array([x[0], 1 - x[0] + x[1] ** 2]), [0, -1], [1, 1],
    constraints=lambda x: 0.2 - x[0], var_names=["=span", "twist"], name="wing",
)
"""


@pytest.fixture
def jmmo_(tmp_path, monkeypatch, capsys):
    """Run a command in this process, in an empty folder and with JAX's settings left alone."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("model.py").write_text(MODEL)
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_help_imports_nothing_heavy():
    code = "import sys, jmmo.cli; jmmo.cli.main([]); print({'jax', 'numpy'} & set(sys.modules))"
    out = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "reproduce" in out
    assert out.endswith("set()\n")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("rnu", "did you mean run"),
        ("run MMOCL", "required: PROBLEM"),
        ("run MMOCL MMF1 --run 3", "did you mean --runs"),
        ("run MMOCX MMF1", "did you mean MMOCL"),
        ("run MMOCL MMF1 --runs 0", "runs must be a whole number"),
        ("run MMOCL MMF1 --max-evals 10", "below one population"),
        ("run MMOCL MMF1 --set alfa=1", "did you mean alpha"),
        ("run MMOCL MMF1 --set alpha=0,2", "alpha must be a number"),
        ("run MMOCL MMF1 --set alpha", "NAME=VALUE"),
        ("run MMOCL MMF1 --out model.py/x", "cannot save in"),
        ("run MMOCL model.py", "must name an object"),
        ("run MMOCL model.py:problme", "did you mean problem"),
        ("run MMOCL model:crash", "not a problem"),
        ("run MMOCL model.py:problem --suite cec2019", "applies to benchmarks"),
        ("study absent.toml", "No such file or directory: absent.toml"),
        ("reproduce mmocx", "did you mean mmocl"),
        ("reproduce comparative-study --parameters", "has no parameter study"),
        ("report .", "holds no study"),
        ("score model.py --problem model.py:problem", "give --ref"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(jmmo_, line, message):
    status, out, err = jmmo_(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert os.listdir() == ["model.py"]


def test_list(jmmo_):
    out = jmmo_("list")[1]
    assert all(name in out for name in [*jmmo.algorithms.names(), *jmmo.problems.names()])
    assert "alpha = 0.1" in jmmo_("list mmocl")[1]


@pytest.mark.slow
def test_run_and_reproduce_agree_and_show_the_papers_figures(jmmo_):
    status, out, err = jmmo_("run MMOCL MMF11_l --runs 2")
    assert (status, "compiling" in err) == (0, True)
    problem, runs = jmmo.problems.get("MMF11_l"), jmmo.load("results/MMOCL-MMF11_l.npz")
    igdx = np.mean([jmmo.indicators.igdx(run.x, problem.pareto_set()) for run in runs])
    row = next(line.split() for line in out.splitlines() if line.startswith("IGDX"))
    assert float(row[1]) == pytest.approx(igdx, rel=1e-3)
    assert row[4:] == ["0.00547", "±", "0.00038", f"{igdx / 0.00547:.2f}"]
    assert Path("results/MMOCL-MMF11_l.png").read_bytes().startswith(b"\x89PNG")

    status, out, _ = jmmo_("reproduce mmocl --runs 2 --problems MMF1,MMF11_l --algorithms mmocl")
    pairs = jmmo.study.load("results/mmocl").beside_published().query("indicator == 'igdx'")
    assert (status, pairs.published.tolist()) == (0, [0.0511, 0.00547])
    assert pairs.ratio.iloc[1] == pytest.approx(igdx / 0.00547)
    row = next(line.split() for line in out.splitlines() if line.startswith("Geometric"))
    assert row[2] == f"{pairs.ratio.prod() ** 0.5:.2f}"


def test_run_never_overwrites_other_results(jmmo_):
    for seed in (0, 1, 0):
        assert "Published" not in jmmo_(f"run nsga2 MMF1 {SMALL} --seed {seed}")[1]
    seeds = {path.stem: jmmo.load(path)[0].seed for path in Path("results").glob("*.npz")}
    assert seeds == {"NSGA-II-MMF1": 0, "NSGA-II-MMF1-2": 1}
    indicators = pandas.read_csv("results/NSGA-II-MMF1-indicators.csv")
    scored = pandas.read_csv(
        io.StringIO(jmmo_("score results/NSGA-II-MMF1.csv --problem MMF1 --csv")[1])
    )
    assert scored.igd[0] == pytest.approx(indicators.igd[0], rel=1e-4)


def test_run_on_a_users_problem_lists_its_modes(jmmo_):
    status, out, _ = jmmo_(f"run nsga2 model.py:problem {SMALL} --ref 2 2 --set mutation_eta=5")
    assert status == 0
    assert all(word in out for word in ("Hypervolume", "global", "twist"))
    assert jmmo.load("results/NSGA-II-wing.npz")[0].settings["mutation_eta"] == 5
    assert Path("results/NSGA-II-wing.csv").read_text().startswith("'=span,twist")


def test_the_table_of_modes_names_the_choices():
    problem = toy.plain(lambda x: [x[1], -x[1]], [0, 0], [2, 1], choices={0: ["oak", "ash", "elm"]})
    result = toy.result_of(problem, [[2, 0], [2, 0.01], [2, 0.02], [0, 0], [0, 0.01]])
    trial = Trial(problem, toy.ALGORITHM, 40, Scoring(), jmmo.Runs([result]))
    assert [row[3] for row in trial.mode_table().rows] == ["elm", "oak"]


def test_a_failing_cell_stops_no_other_and_sets_the_status(jmmo_):
    Path("s.toml").write_text(SWEEP + "problems = ['model.py:broken', 'MMF1']")
    status, _, err = jmmo_("study s.toml --out out")
    assert status == 1
    assert "NSGA-II on broken failed: RuntimeError: the solver diverged (model.py, line 5)" in err
    assert pandas.read_csv("out/results.csv").problem.tolist() == ["MMF1"] * 3
    status, out, _ = jmmo_("report out --format md,tex")
    assert (status, "the solver diverged" in out) == (0, True)
    assert sorted(path.name for path in Path("out").glob("report*")) == ["report.md", "report.tex"]


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "jmmo: interrupted\n"),
        (OSError(errno.ENOSPC, "No space left"), 1, "jmmo: error: No space left\n"),
    ],
)
def test_ctrl_c_and_a_full_disk_end_in_one_line(jmmo_, monkeypatch, error, status, message):
    def stop(*_, **__):
        raise error

    monkeypatch.setattr(jmmo.study, "run", stop)
    assert jmmo_("study s.toml") == (status, "", message)


def test_ctrl_c_inside_a_finaliser_is_not_lost(jmmo_, monkeypatch):
    class Unlucky:
        def __del__(self):
            raise KeyboardInterrupt

    def work(*_, **__):
        Unlucky()
        for _ in range(500):
            time.sleep(0.01)

    monkeypatch.setattr(jmmo.study, "run", work)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    try:
        assert jmmo_("study s.toml") == (130, "", "jmmo: interrupted\n")
    finally:
        signal.signal(signal.SIGINT, usual)


def test_score_accepts_rounded_numbers_and_refuses_wrong_ones(jmmo_):
    def score(table, name="MMF10"):
        np.savetxt("s.txt", table, fmt="%.4f")
        return jmmo_(f"score s.txt --problem {name} --indicators igdx --csv")

    problem = jmmo.problems.get("MMF10")
    x = problem.pareto_set() + np.array([0, 0.00304])  # on a steep slope, where rounding shows
    table = np.hstack([x, problem.evaluate(x)])
    assert float(score(table)[1].split()[1]) == pytest.approx(0.003, rel=1e-3)
    assert "solution 1 has f2 = " in score(table, "MMF11")[2]
    assert "solution 1 is outside the box of MMF1: x1 is 0.1" in score(x, "MMF1")[2]
    assert "has f1 = " in score(table[:, [0, 1, 3, 2]])[2]


@pytest.mark.slow
def test_a_killed_study_resumes_though_its_compilation_cache_is_cut_short(jmmo_, tmp_path):
    Path("s.toml").write_text(
        SWEEP.replace(
            "'NSGA-II'", f"{{name = 'NSGA-II', grid.mutation_eta = {list(range(1, 40))}}}"
        )
        + "problems = ['MMF1']"
    )
    inherited = {key: value for key, value in os.environ.items() if "CACHE" not in key}
    env = inherited | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "HOME": str(tmp_path)}
    command = [sys.executable, "-m", "jmmo", "study", "s.toml", "--out", "cut", "--quiet"]
    with subprocess.Popen(command, env=env) as process:
        while process.poll() is None and len(list(Path().glob("cut/solutions/*.npz"))) < 2:
            time.sleep(0.002)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    kept = {file: file.stat().st_mtime_ns for file in Path().glob("cut/solutions/*.npz")}
    entry = max(tmp_path.rglob("*.program"), key=lambda file: file.stat().st_size)
    entry.write_bytes(entry.read_bytes()[:1000])
    others = {file: file.stat().st_ino for file in entry.parent.iterdir() if file != entry}

    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert entry.stat().st_size > 1000
    assert others == {file: file.stat().st_ino for file in entry.parent.iterdir() if file != entry}
    assert kept == {file: file.stat().st_mtime_ns for file in kept}
    jmmo_("study s.toml --out whole")
    assert Path("cut/results.csv").read_text() == Path("whole/results.csv").read_text()
