import re
import shutil
import subprocess
import unicodedata

import pytest

from jmmo.reports import latex
from jmmo.reports.formats import Bold, Table

LATIN = "".join(char for char in map(chr, range(0xC0, 0x17F)) if char.isalpha()) + "ȘțǎễḍǼ"
AWKWARD = "=1+1 <b> a|b $\\frac_{ 50% #1 & ~^ [α] * é 梁"


@pytest.mark.quick
def test_accents_are_kept():
    spelt = r"\L{}\'{o}d\'{z} \OE{}uvre Erd\H{o}s \AE{}r\o{} \'{\i}"
    assert latex.text("Łódź Œuvre Erdős Ærø í") == spelt
    assert latex.text(unicodedata.normalize("NFD", "ő")) == r"\H{o}"
    assert [char for char in LATIN if "U+" in latex.text(char)] == [*"ĦħĸŦŧ"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_wide_and_long_tables_compile_and_fit_a4(tmp_path):
    names = [f"MOEA/D-WWW(mutation_eta={i}, crossover_rate=0.95)" for i in range(22)]
    header = ["Problem", *names, AWKWARD, "W" * 80, "A"]
    entry = Bold("-1.234e+06 ± 1.2e+05 −")
    rows = [[f"LSMOP{i}_M3_D500", *[entry] * 24, f"r{i}x"] for i in range(70)]
    letters = [[LATIN[i : i + 20], "a reason in words " * 20] for i in range(0, len(LATIN), 20)]
    tables = [
        Table(AWKWARD, header, rows, [["Mean rank", *["12.34"] * 25]], "A note. " * 100),
        Table("Letters", ["Name", "Reason"], letters, note="A long note. " * 500),
        Table("Narrow", [str(i) for i in range(60)], [["0.5000 ± 0.25 ="] * 60]),
    ]
    (tmp_path / "report.tex").write_text(text := latex.document(AWKWARD, tables), "ascii")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "report.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    log = (tmp_path / "report.log").read_text(errors="replace")
    assert not re.findall(r"Overfull.*|Float too large.*|Missing character.*", log)
    assert "paperwidth=597.5" in log
    assert text.count("1.234e+06") == 70 * 24
    assert all(text.count(f"r{i}x") == 1 for i in range(70))
