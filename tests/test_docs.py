"""The README, the manual, the docstrings and the notebooks run as they are written."""

import doctest
import importlib
import re
import runpy
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import nbclient
import nbformat
import pytest

import jmmo
from jmmo import cli

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def each(paths, slow_but=None):
    slow = [path for path in paths if slow_but not in (None, path.name)]
    paths = [pytest.param(path, marks=[pytest.mark.slow] * (path in slow)) for path in paths]
    return pytest.mark.parametrize("path", paths, ids=lambda path: str(path.relative_to(ROOT)))


@each([page for page in PAGES if "```python" in page.read_text("utf-8")], slow_but="README.md")
def test_python_blocks_run(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = path.read_text("utf-8"), {"__name__": __name__}
    for name, content in re.findall(r"<!-- file: (\S+) -->\n```\w+\n(.*?)```", text, re.S):
        Path(name).write_text(content, "utf-8")
    for block in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(compile(block, path.name, "exec"), namespace)
    plt.close("all")
    if path.name == "README.md":  # what its comments promise
        assert namespace["result"].summary().kind.tolist() == ["global", "global"]
        assert len(namespace["result"].alternatives(namespace["row"])) == 2


def test_shell_examples_parse(monkeypatch):
    parsed = []
    for name in cli._COMMANDS:
        monkeypatch.setattr(f"jmmo.cli.{name}_command.main", lambda args: parsed.append(args) or 0)
    text = "".join(page.read_text("utf-8") for page in PAGES)
    for line in re.findall(r"(?m)^`?jmmo ([a-z][^`\n]*--[^`\n]*)", text):
        assert cli.main(shlex.split(line)) == 0, line
    assert len(parsed) > 10


@each(PAGES)
def test_links_lead_somewhere_and_no_table_is_left_blank(path):
    text = path.read_text("utf-8")
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (path.parent / target).exists(), target
    assert not re.search(r"<!-- begin [^>]*-->\s*<!-- end", text)


def test_the_table_of_algorithms_lists_each():
    text = (ROOT / "docs" / "algorithms.md").read_text("utf-8")
    assert [name for name in jmmo.algorithms.names() if f"\n| {name} |" not in text] == []


@pytest.mark.xdist_group("docs")
@each([path for path in sorted((ROOT / "jmmo").rglob("*.py")) if ">>>" in path.read_text("utf-8")])
def test_docstring_examples(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    outcome = doctest.testmod(importlib.import_module(name), extraglobs={"jmmo": jmmo})
    assert outcome.attempted > 0 == outcome.failed


@pytest.mark.slow
@each(NOTEBOOKS)
def test_notebooks_run_and_draw(path, tmp_path, monkeypatch):
    monkeypatch.setenv("JMMO_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any("Warning" in output.get("text", "") for output in outputs)


@pytest.mark.quick
@each(NOTEBOOKS)
def test_first_cell_installs_in_one_step_and_keeps_jax(path, monkeypatch, tmp_path, capsys):
    calls, cell = [], nbformat.read(path, as_version=4).cells[1].source
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("subprocess.check_call", calls.append)
    exec(cell, {})
    assert calls == []
    assert "runs on 1 x cpu" in capsys.readouterr().out
    monkeypatch.setattr("importlib.util.find_spec", lambda name: name != "jmmo" or None)
    with pytest.raises(RuntimeError, match=r"Upload its wheel.* or set JMMO_SOURCE"):
        exec(cell, {})
    exec(cell.replace('""', '"git+file:jmmo"', 1), {})
    Path("jmmo-1-py3-none-any.whl").touch()
    exec(cell, {})
    for call, source in zip(calls, ["git+file:jmmo", "jmmo-1-py3-none-any.whl"], strict=True):
        assert [word.partition("==")[0] for word in call[-4:]] == [source, "numpy", "jax", "jaxlib"]


@pytest.mark.parametrize("cuda", [12, 13])
@each(NOTEBOOKS)
def test_first_cell_installs_jax_for_the_card_if_there_is_none(path, cuda, monkeypatch):
    calls, cell = [], nbformat.read(path, as_version=4).cells[1].source
    monkeypatch.setattr("subprocess.check_call", calls.append)
    monkeypatch.setattr("subprocess.getoutput", lambda _: f"| CUDA Version: {cuda}.2 |")
    monkeypatch.setattr("shutil.which", lambda name: name)
    monkeypatch.setattr("importlib.util.find_spec", lambda _: None)
    exec(cell.replace('""', '"jmmo.whl"', 1), {})
    assert calls[0][-2:] == ["jmmo.whl", f"jax[cuda{cuda}]"]


def test_the_reference_is_that_of_the_docstrings():
    """`python docs/api.py` writes it anew."""
    page = runpy.run_path(str(ROOT / "docs" / "api.py"))["page"]()
    assert page == (ROOT / "docs" / "api.md").read_text("utf-8")
    assert all(f"## `jmmo.{name}" in page for name in jmmo.__all__)
