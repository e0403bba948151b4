"""The layout, the public interface, and installing it."""

import ast
import dataclasses
import graphlib
import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import KDTree

import jmmo
from jmmo.analysis import statistics

ROOT = Path(__file__).resolve().parents[1]
LAYERS = [
    *("kernels", "operators", "ops", "algorithms", "problems", "results", "engine", "testing"),
    *("refinement", "analysis", "reading", "sweeps", "reports", "papers", "study", "cli"),
]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "jmmo").rglob("*.py")
}


def imports(module):
    """Our modules that one imports, at its top, inside a function or only for annotations."""
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            yield from {name if name in MODULES else node.module for name in names} & MODULES.keys()
        elif isinstance(node, ast.Import):
            yield from {alias.name for alias in node.names} & MODULES.keys()


def layer_of(module):
    return module.removeprefix("jmmo.").partition(".")[0]


def test_every_module_is_in_a_layer_or_is_a_public_name():
    others = {"jmmo", "__main__", "_jit", "_labels", "_names", "_numbers", "_originals", "_version"}
    others |= {"indicators", "plot"}
    assert {layer_of(module) for module in MODULES} == {*LAYERS, *others}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_from_those_above_it(layer):
    """Which rules out the package itself, and the names that it loads on first use."""
    above = ["kernels"] if layer == "problems" else LAYERS[: LAYERS.index(layer)]
    allowed = {*above, layer, "_jit", "_labels", "_names", "_numbers", "_originals", "_version"}
    for module in (module for module in MODULES if layer_of(module) == layer):
        assert {layer_of(name) for name in imports(module)} <= allowed, module


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: set(imports(module)) for module in MODULES}
    assert "jmmo.sweeps.cells" in graph["jmmo.sweeps.sweep"]
    graphlib.TopologicalSorter(graph).prepare()  # its error names the circle


def test_every_public_name_has_a_docstring():
    modules = (
        jmmo,
        jmmo.algorithms,
        jmmo.ops,
        jmmo.testing,
        jmmo.problems,
        jmmo.indicators,
        jmmo.plot,
        jmmo.study,
        statistics,
    )
    things = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    del things["jmmo.indicators.LARGER_IS_BETTER"]  # a constant; the module's docs describe it
    for label, cls in list(things.items()):
        for name, member in inspect.getmembers(cls) if inspect.isclass(cls) else ():
            if not name.startswith("_") and (callable(member) or isinstance(member, property)):
                things[f"{label}.{name}"] = getattr(cls, name)
    assert [label for label, thing in things.items() if not is_described(thing)] == []


def is_described(thing):
    """A class needs words of its own. A method may keep those of the one that it overrides."""
    if not inspect.isclass(thing):
        return bool(inspect.getdoc(thing))
    own = vars(thing).get("__doc__")
    return bool(own) and not own.startswith(f"{thing.__name__}(")


def test_a_generated_or_inherited_docstring_describes_no_class():
    assert not is_described(dataclasses.make_dataclass("Bare", ["x"]))
    assert not is_described(type("Heir", (jmmo.Problem,), {}))


def test_only_its_own_folder_reaches_into_a_problem():
    problem = jmmo.problems.get("MMF1")
    private = {name for name in dir(problem) if name.startswith("_") and not name.endswith("__")}
    for module, path in MODULES.items():
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        reads = (node for node in nodes if isinstance(node, ast.Attribute))
        used = {node.attr for node in reads if getattr(node.value, "id", "") != "self"}
        assert layer_of(module) == "problems" or not used & private, module


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.mark.slow
@pytest.mark.xdist_group("install")
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_outside_the_checkout_it_runs_and_reproduces(route, tmp_path, cache):
    def call(*words, cwd=tmp_path, **variables):
        command = [str(word) for word in words]
        return subprocess.check_output(command, cwd=cwd, env=os.environ | variables, text=True)

    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "jmmo", source / "jmmo", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    pip, offline = (sys.executable, "-m", "pip", "--quiet"), ("--no-deps", "--no-build-isolation")
    if route == "wheel":
        call(*pip, "wheel", *offline, source)
        (package,) = tmp_path.glob("*.whl")
    else:
        git = "git", "-c", "user.name=test", "-c", "user.email=test@example.org"
        for step in ("init -q", "add .", "commit -qm test"):
            call(*git, *step.split(), cwd=source)
        package = f"git+{source.as_uri()}"
    call(*pip, "install", *offline, "--target", site, package)
    assert (site / "jmmo" / "py.typed").exists()

    there = {"PYTHONPATH": str(site), "JMMO_CACHE": str(cache)}
    assert str(site) in call(sys.executable, "-c", "import jmmo; print(jmmo.__file__)", **there)
    command = site / "bin" / "jmmo"
    said = call(command, "run", "MMOCL", "MMF11_l", "--runs", 2, **there)
    runs, true = jmmo.load(tmp_path / "results/MMOCL-MMF11_l.npz"), jmmo.problems.get("MMF11_l")
    measured = np.mean([KDTree(run.x).query(true.pareto_set())[0].mean() for run in runs])
    assert float(re.search(r"IGDX +(\S+)", said)[1]) == pytest.approx(measured, rel=1e-3)
    assert measured == pytest.approx(0.00547, rel=0.3)  # the paper's mean
    assert len(list(tmp_path.glob("results/*.png"))) == 1

    choice = "--problems", "MMF1", "--algorithms", "MMOCL", "--runs", 2
    said = call(command, "reproduce", "mmocl", *choice, **there)
    assert float(re.search(r"MMF1 +(\S+)", said)[1]) == pytest.approx(0.0511, rel=0.3)
