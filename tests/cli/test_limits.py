import signal
import subprocess
import sys
import time

import pytest

import jmmo
from jmmo.cli import main

GRID = f"{list(range(1, 101))}"
HUGE = f"""problems = [{{ name = "ZDT1", grid.n_var = {GRID} }}]
algorithms = [{{ name = "NSGA-II", grid.mutation_eta = {GRID}, grid.crossover_eta = {GRID} }}]"""


@pytest.mark.quick
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HUGE, "at least 1,000,000 cells, and the limit is 100,000"),
        (f"problems = {'[' * 5000}{']' * 5000}", "nested more than 20 deep"),
        (f"problems = {'[' * 50}{']' * 50}", "nested more than 20 deep"),
        (f"{'.'.join('a' * 3000)} = 1", "nested more than 20 deep"),
    ],
    ids=["cells", "lists", "fewer lists", "tables"],
)
def test_a_study_beyond_the_limits_gets_one_line(tmp_path, capsys, text, message):
    (path := tmp_path / "s.toml").write_text(text)
    assert main(["study", str(path), "--out", str(tmp_path / "out")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_a_suite_counts_in_full_towards_the_limit(tmp_path):
    grid = {"mutation_eta": range(1, 101), "crossover_eta": range(1, 51)}
    with pytest.raises(ValueError, match="the limit is 100,000"):
        jmmo.study.run(
            {"problems": "cec2020", "algorithms": {"name": "nsga2", "grid": grid}}, tmp_path
        )


def test_a_large_study_speaks_before_jax_is_loaded(tmp_path):
    (tmp_path / "s.toml").write_text(HUGE.replace(f", grid.crossover_eta = {GRID}", ""))
    code = "import sys, jmmo.cli; sys.modules['jax'] = None; jmmo.cli.main(['study', 's.toml'])"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stderr.startswith("Checking 10,000 cells")


STUCK = """
import hashlib, sys, threading
import jmmo.cli, jmmo.cli.list_command

def work():
    print(flush=True)
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1, 4096)  # one call of many hours

def in_a_thread():
    (thread := threading.Thread(target=work)).start()
    thread.join()

jmmo.cli.list_command.main = lambda args: %s()
sys.argv = ["jmmo", "list"]
sys.exit(jmmo.cli.main())
"""


def interrupted(command, ready, **options):
    """The status and the last line after Ctrl-C, of a process that would otherwise never end."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    with subprocess.Popen([sys.executable, *command], **pipes, **options) as process:
        signal.signal(signal.SIGINT, usual)
        try:
            ready(process)
            time.sleep(0.3)
            process.send_signal(signal.SIGINT)
            status = process.wait(120)
        finally:
            process.kill()
        return status, process.stderr.read().splitlines()[-1]


@pytest.mark.parametrize("function", ["work", "in_a_thread"])
def test_ctrl_c_ends_a_long_native_call(function):
    status, line = interrupted(["-c", STUCK % function], lambda p: p.stdout.readline())
    assert (status, line) == (130, "jmmo: interrupted")


# The command, which says when a large program starts to compile, and then never ends it.
COMPILING = """
import sys, jax, jmmo.cli
compile = jax.stages.Lowered.compile

def slowly(lowered, *args, **kwargs):
    if len(lowered.as_text()) > 50_000:
        print(flush=True)
        while True:
            compile(lowered, {"xla_backend_optimization_level": 3})  # options bypass the cache
    return compile(lowered, *args, **kwargs)

jax.stages.Lowered.compile = slowly
sys.exit(jmmo.cli.main())
"""


@pytest.mark.slow
def test_ctrl_c_ends_a_compilation(tmp_path):
    command = ["-c", COMPILING, "run", "Atlas", "MMF14", "--quiet"]
    status, line = interrupted(command, lambda p: p.stdout.readline(), cwd=tmp_path)
    assert (status, line) == (130, "jmmo: interrupted")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("LSMOP1_M2_D100000000", "limit is 1,000,000"),
        ("DTLZ2_D100000", "limit is 50,000"),
        ("DTLZ2_M5000", "limit is 100"),
    ],
)
def test_a_benchmark_beyond_the_limits_is_never_built(name, message):
    with pytest.raises(ValueError, match=message):
        jmmo.problems.get(name)
