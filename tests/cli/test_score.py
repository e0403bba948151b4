import importlib.util
import io

import pandas
import pytest

from jmmo.cli import main

THREE = [0.354968, 0.458811, 0.506374]
NAN = float("nan")


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("objectives-only.txt MMF4", {"igd": [0.047061], "igdx": [NAN]}),
        ("jmetal/FUN.tsv MMF4", {"igd": [0.047061], "igdx": [0.448752]}),
        ("runs-column.csv MMF1", {"igdx": THREE, "run": [1, 2, 3]}),
        ("runs-blank-lines.txt MMF1", {"igdx": THREE}),
        ("comment-as-header.txt MMF4", {"igdx": [0.448752]}),
        ("jmmo-run.csv MMF1", {"igdx": [0.397356, 0.432211]}),
        ("solutions.xlsx MMF1", {"igdx": THREE[:1]}),
        ("matlab-v73.mat MMF1", {"igdx": THREE[:1]}),
        ("optuna-params.csv DTLZ2 --ref 2 2 2", {"hv": [2.998768]}),
        ("optuna.csv DTLZ2 --ref 2 2 2", {"hv": [2.998768]}),
        ("third-party/NSGAII_ZDT4_M2_D10_1.mat ZDT4 --ref 1.1 1.1", {"hv": [0.868228]}),
        # PlatEMO stored its own HV in this file.
        ("third-party/NSGAII_ZDT1_M2_D30_1.mat ZDT1 --indicators nhv", {"hv_norm": [0.71939143]}),
    ],
)
def test_files_of_other_programs(shared, capsys, line, expected):
    name, *options = line.split()
    if name.endswith(".mat") and not importlib.util.find_spec("matio"):
        pytest.skip("the extra [matlab] is not installed")
    path = shared.parent / "cases" / "files" / name
    assert main(["score", str(path), "--csv", "--problem", *options]) == 0
    table = pandas.read_csv(io.StringIO(capsys.readouterr().out))
    for column, values in expected.items():
        assert table[column].tolist() == pytest.approx(values, abs=1e-6, nan_ok=True)


def test_the_table_has_a_row_for_each_run_and_names_its_references(tmp_path, capsys):
    (path := tmp_path / "f.csv").write_text("run,f1,f2\n4,0,1\n4,1,0\n9,2,2\n")
    assert main(["score", str(path), "--problem", "ZDT1", "--ref", "2", "2"]) == 0
    out = " ".join(capsys.readouterr().out.split())
    assert "3.00000 0.333333 0.173554 9 1 –" in out  # HV, 1/HV, PlatEMO's 0.21/1.21; the next row
    assert all(text in out for text in ("reference point (2, 2)", "hypervolume of 0 means"))
    assert main(["score", str(path), "--problem", "ZDT1", "--indicators", "igdx"]) == 2
