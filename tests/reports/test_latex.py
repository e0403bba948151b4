import re
import shutil
import subprocess
import unicodedata

import pytest

from jmmo.reports import latex
from jmmo.reports.formats import Bold, Table
from jmmo.reports.wrapping import wrapped

LATIN = "".join(char for char in map(chr, range(0xC0, 0x17F)) if char.isalpha()) + "ȘțǎễḍǼ"
AWKWARD = "=1+1 <b> a|b $\\frac_{ 50% #1 & ~^ [α] * é 梁"
RIVALS = [
    *("NSGA-II", "MO_Ring_PSO_SCD", "TriMOEA-TA&R", "Omni-optimizer", "MMOEA/DC", "MMODE_ICD"),
    *("NSGA-II(mutation_eta=20, crossover_rate=0.95)", "MyAdaptiveMultimodalAlgorithm"),
]


def compiled(text, folder):
    """Run pdfLaTeX, which must find everything within an A4 page."""
    (folder / "report.tex").write_text(text, "ascii")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "report.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    log = (folder / "report.log").read_text(errors="replace")
    assert not re.findall(r"Overfull.*|Float too large.*|Missing character.*", log)
    assert "paperwidth=597.5" in log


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
    compiled(text := latex.document(AWKWARD, tables), tmp_path)
    assert text.count("1.234e+06") == 70 * 24
    assert all(text.count(f"r{i}x") == 1 for i in range(70))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize(
    "entry", ["0.01234 ± 0.0012 +", "-1.234e+06 ± 1.2e+05 −", "0.0001234 (0.00012) =", "0.123 †‡"]
)
def test_eight_algorithms_on_a_whole_suite_share_a_page(tmp_path, entry):
    rows = [[f"LSMOP{i}_M3_D5000", *[Bold(entry)] * 8] for i in range(24)]
    footer = [["+/−/=", *["10/10/10"] * 8], ["Mean rank", *["4.50"] * 8]]
    tables = [
        Table("IGD", ["Problem", *names], rows, footer, "A note. " * 70)
        for names in (RIVALS, ["MMMWWW-HHHH", "nnuuhhnnuuhh", "DDGGOOQQ", "ABCDEFGHIJKL"] * 2)
    ]
    text = latex.document("Eight", tables)
    assert text.count(r"\begin{table}") == 2
    assert text.count(entry.split()[0]) == 2 * 24 * 8
    compiled(text, tmp_path)


@pytest.mark.quick
@pytest.mark.parametrize("room", [1, 7, 12, 30])
def test_wrapping_loses_nothing(room):
    for name in [*RIVALS, AWKWARD, "W" * 80]:
        lines = wrapped(name, room, len)
        assert "".join(lines).replace(" ", "") == name.replace(" ", "")
        assert max(map(len, lines)) <= room
    assert wrapped("MO_Ring_PSO_SCD(w=1)", 10, len) == ["MO_Ring_", "PSO_SCD", "(w=1)"]
