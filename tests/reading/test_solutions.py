import json
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from jmmo.reading import solutions
from jmmo.reading.sets import Names, Options

X = np.array([[1.5, -0.25], [2, 0.125], [2.75, 1e-3]])
F = np.array([[0.5, 3], [0, 1.25], [0.75, 0.5]])
BOTH = np.hstack([X, F])
ROWS = "1.5,-0.25\n2,0.125\n2.75,1e-3\n"
TRIALS = (
    "number,duration,params_x1,params_x2,state\n"
    "0,3 s,1.5,{},COMPLETE\n1,3 s,1.5,{},COMPLETE\n2,3 s,1.5,2,COMPLETE\n"
)
DEB = (
    "# A title\n# of objectives = {}, # of constraints = {}, # of real_var = {}, # of bits of "
    "bin_var = {}, constr_violation, rank, crowding_distance\n"
)


def read_runs(path, n_var=2, n_obj=2, names=None, **options):
    labels = ([f"{stem}{i + 1}" for i in range(n)] for stem, n in (("x", n_var), ("f", n_obj)))
    return solutions.read_solutions(path, Names(*(names or labels)), Options(**options))


def read_solutions(*args, **options):
    (only,) = read_runs(*args, **options)
    return only


@pytest.fixture
def file(tmp_path):
    def write(content, name="set.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.fixture
def read(file):
    return lambda content, n_obj=2, **options: read_solutions(file(content), 2, n_obj, **options)


@pytest.mark.parametrize(
    "content",
    [
        ROWS,
        "x1,x2\n" + ROWS.rstrip(),
        "Results of run 3,,\n\n,,\nlength,width\n" + ROWS.replace("\n", ",\n\n"),
        "Seed,7\nx1 (mm),x2 (mm)\n" + ROWS,
        "# 3 solutions\n% by hand\n" + ROWS,
        "sep=;\n1,5;-0,25\n2;0,125\n2,75;1,0E-03\n",
        '"1,5","-0,25"\n"2","0,125"\n"2,75","0,001"\n',
        "1,5 \N{MINUS SIGN}0,25\n2 0,125\n2,75 1D-3\n",
        "   1.5000000e+00  -2.5000000e-01\n   2.0000000e+00   1.2500000e-01\n   2.75e+00   1e-03\n",
        ",1.5,-0.25\n,2,0.125\n,2.75,1e-3\n",
        '"V1" "V2"\n"1" 1.5 -0.25\n"2" 2 0.125\n"3" 2.75 0.001\n',
        "name,x2,x1\na,-0.25,1.5\nb,0.125,2\nc,1e-3,2.75\n",
        ROWS.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        ("Lösungen\n" + ROWS).encode("cp1252"),
        pd.DataFrame(X).to_csv(),
        "# seed 1\n// note\n" + ROWS.replace("0.125", "0.125  # the knee\n# 2,0.5"),
        "p10,p9\n-0.25,1.5\n0.125,2\n1e-3,2.75\n",
        "trial,x1,x2,rank\n0,1.5,-0.25,1\n1,2,0.125,1\n2,2.75,1e-3,2\n",
        pd.DataFrame(X, index=[7, 3, 9]).to_csv(sep="\t"),
        pd.DataFrame(X).to_csv(header=False),
        pd.DataFrame(X).to_string(),
        json.dumps(X.tolist(), indent=1),
        json.dumps({"title": "a run", "x": X.tolist()}),
    ],
)
def test_variables_alone(read, content):
    x, f = read(content)[:2]
    np.testing.assert_array_equal(x, X)
    assert f is None


@pytest.mark.parametrize(
    "content",
    [
        pd.DataFrame(BOTH).to_csv(index=False),
        pd.DataFrame(BOTH).to_csv(index=False, header=False, sep=";", decimal=","),
        pd.DataFrame(BOTH, columns=["x0", "x1", "f0", "f1"]).iloc[:, ::-1].to_csv(),
        pd.DataFrame(np.hstack([F, X]), columns=["Obj 1", "Obj 2", "a", "b"]).to_csv(),
        "# sorted by x1, x2\n" + pd.DataFrame(BOTH).to_csv(index=False, header=False, sep=" "),
        "sorted by x1, x2\n" + pd.DataFrame(BOTH).to_csv(index=False, header=False, sep=" "),
        "# best designs: x1 x2\n" + pd.DataFrame(BOTH).to_csv(index=False, header=False),
        "# f1 f2 x1 x2\n" + pd.DataFrame(np.hstack([F, X])).to_csv(index=False, header=False),
    ],
)
def test_variables_and_objectives(read, content):
    np.testing.assert_array_equal(read(content)[:2], [X, F])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no row of numbers"),
        ("x1,x2\n", "no row of numbers"),
        ("1.5,O.25\n" + ROWS, "line 1, column 2: 'O.25' is not a number"),
        ("x1,x2\n#N/A,#N/A\n" + ROWS, "line 2, column 1: '#N/A' is not a number"),
        ("1.5;0.25\n" + ROWS, "line 1, column 1: '1.5;0.25' is not a number"),
        ("1.5\n" + ROWS, "line 1: the rows below have 2 columns"),
        ("1,2,3\na,b\n" + ROWS, "line 1: the rows below have 2 columns"),
        ("x1,x2\n?,?\n" + ROWS, "line 2, column 1: .* is not a number"),
        (ROWS + "mean,0.3\n", "line 4, column 1: 'mean' is not a number"),
        (ROWS + "1,\n", "line 4: 1 column.*, but line 1 has 2"),
        ("NaN,NaN\n" + ROWS, "line 1, column 1: 'NaN' is not a finite number"),
        ("0,1\n" + ROWS, "line 1: 0, 1 may be a solution"),
        ("1,5,0,25\n2,5,-0,75\n", "line 1: the commas in '1,5,0,25'"),
        ("1,250;2\n1,500;3\n", "line 1: the comma in '1,250'"),
        ("1.5;0.5\n1,500;3\n", "line 2: '1,500' has another decimal mark"),
        ("f1,f2,a\n1.5,2,3\n", "1 column.* besides its objectives"),
        ("x1,x2,x3,x4\n1.5,2,3,4\n", "the problem has x1 to x2"),
        ("x1,x2,f1,f2\n" + ROWS, "line 1 names 4 columns"),
        ("1.5,2,3\n", "line 1 has 3 column"),
        (",0\n0,1.5\n1,2.5\n", "line 1"),
        ("gen,x1,x2\n0,1.5,2\n1,1.5,2\n", "'gen' has several values"),
        ("Lauf,x1,x2\n" + "a,1.5,2\nb,1.5,2\n" * 2, "--runs-by 'Lauf'"),
        ("algorithm,x1,run,x2\nA,1.5,1,2\nA,1.5,2,2\nB,1.5,1,2\n", "--runs-by 'algorithm,run'"),
        ("run,Art,x1,x2\n" + "1,a,1.5,2\n1,b,1.5,2\n2,a,1.5,2\n" * 2, "--runs-by 'run,Art'"),
        ("gen,seed,x1,x2\n0,7,1.5,2\n1,8,1.5,2\n", "--runs-by 'gen,seed'"),
        ("note,x1,x2\nstart,0.1,0.2O\na,1.5,2\nb,1.5,2\n", "line 2, column 3: '0.2O' is not"),
        (TRIALS.format("", 2), "line 2, column 4: '' is not a number"),
        (TRIALS.format(2, "inf"), "line 3, column 4: 'inf' is not a finite number"),
        (f"# gen 1\n{ROWS}# gen 2\n{ROWS}# gen 2\n{ROWS}", "may be snapshots of one run"),
        (DEB.format(3, 0, 2, 0) + ROWS, "line 2 counts 3 objectives"),
        (DEB.format(2, 0, 2, 0) + ROWS, "line 2 counts 7 columns, but line 3 has 2"),
        (DEB.format(2, 0, 1, 0) + "1 2 3 0 1 9", "the problem has x1 to x2"),
        ("[[1.5, 2],\n [3, ]]", "line 2, character"),
        ("[[1.5, 2], [3, null]]", "not a plain matrix"),
        ("[[1.5, 2], [3, true]]", "not a plain matrix"),
        ("[[1.5, 2], [3]]", "not a plain matrix"),
        (ROWS + "\n1.5,2\n", "line 5: the gap above may start another run"),
        ("params_b,params_a\n" + ROWS, "sorted by name"),
        ("number,value,params_x1,state\n0,,1.5,FAIL\n", "none of its trials is complete"),
        ("# name: x\n1 2\n# name: f\n3 4\n", "several Octave variables"),
        (b"MATLAB 7.3 MAT-file, Platform: PCWIN64" + bytes(600), "damaged|extra"),
        (b"PK\x03\x04xl/workbook.xml", "damaged"),
        (b"\x93NUMPY\x01", "damaged"),
    ],
)
def test_doubt_is_an_error(read, content, message):
    with pytest.raises(ValueError, match=f"set.csv.*{message}"):
        read(content)


def test_options_settle_doubt(read):
    assert read("1,250;2\n", decimal=",").x.tolist() == [[1.25, 2]]
    assert read("1,5,0,25\n", decimal=".").f.tolist() == [[0, 25]]
    np.testing.assert_array_equal(read("0,1\n" + ROWS, skip_lines=1).x, X)
    with pytest.raises(ValueError, match="an index or a variable"):
        read("0,1.5,2.5\n1,1.5,2.5\n", n_obj=1)
    with pytest.raises(ValueError, match="named arrays"):
        read(ROWS, array="x")


def test_npy(tmp_path):
    path = tmp_path / "set.npy"
    np.save(path, BOTH)
    np.testing.assert_array_equal(read_solutions(path, 2, 2)[:2], [X, F])
    for values, message in [
        (X.T, "transposed"),
        (np.array([{}], dtype=object), "pickled"),
        (np.zeros((5, 3, 2)), "a row per solution"),
        (X + 1j, "real numbers"),
        (X * [1, np.nan], "nan in row 1, column 2"),
    ]:
        np.save(path, values)
        with pytest.raises(ValueError, match=message):
            read_solutions(path, 2, 2)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("set.npz", lambda path, arrays: np.savez_compressed(path, **arrays)),
        ("set.mat", savemat),
        ("old.mat", lambda path, arrays: savemat(path, arrays, format="4")),
    ],
)
def test_named_arrays(tmp_path, name, save):
    path = tmp_path / name
    for arrays in ({"pop": BOTH}, {"F": F, "X": X}, {"PopObj": F, "PopDec": X, "time": 3.0}):
        save(path, arrays)
        np.testing.assert_array_equal(read_solutions(path, 2, 2)[:2], [X, F])
    save(path, {"ps": X, "pf": F, "x": X, "f": F})
    np.testing.assert_array_equal(read_solutions(path, 2, 2, array="ps").x, X)
    with pytest.raises(ValueError, match="arrays ps, pf, x, f; name one"):
        read_solutions(path, 2, 2)
    with pytest.raises(ValueError, match="unknown array 'pop'"):
        read_solutions(path, 2, 2, array="pop")
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match="damaged"):
        read_solutions(path, 2, 2, array="pf")


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("f1,f2\n" + ROWS, {}),
        ("# obj_0 obj_1\n" + ROWS, {}),
        (ROWS, {"n_var": 5}),
        (ROWS, {"read": "objectives"}),
        ("x1,x2,f1,f2\n" + "".join(f"7,7,{row}\n" for row in ROWS.split()), {"read": "objectives"}),
        ("f1,f2,cv\n0,0,0.1\n" + ROWS.replace("\n", ",0\n"), {}),
        ("f1,f2,feasible\n0,0,False\n" + ROWS.replace("\n", ",True\n"), {}),
    ],
)
def test_objectives_alone(file, content, options):
    found = read_solutions(file(content), **options)
    assert (found.x, found.f.tolist(), found.in_doubt) == (None, X.tolist(), False)


TWO = pd.DataFrame(np.vstack([X, F]), columns=["x1", "x2"])
SECOND = "0.5,3\n0,1.25\n0.75,0.5\n"


@pytest.mark.parametrize(
    ("content", "options", "labels"),
    [
        (TWO.assign(run_id=[7, 7, 7, 9, 9, 9]).to_csv(), {}, ["7", "9"]),
        (TWO.assign(Seed=[*"aaabbb"]).iloc[[0, 3, 1, 4, 2, 5]].to_csv(index=False), {}, [*"ab"]),
        (TWO.assign(Lauf=[*"aaabbb"]).to_csv(index=False), {"runs_by": "lauf"}, [*"ab"]),
        (TWO.assign(k=[*"111222"]).to_csv(index=False, header=False), {"runs_by": "3"}, [*"12"]),
        (f"\n{ROWS}\n\n{SECOND}\n", {}, [*"12"]),
        (f"# run 1\n{ROWS}# run 2\n{SECOND}", {}, [*"12"]),
        (f"x1,x2\n{ROWS}x1,x2\n{SECOND}", {}, [*"12"]),
        (f"x1,x2\n{ROWS},\n{SECOND}", {}, [*"12"]),
    ],
)
def test_several_runs(file, content, options, labels):
    runs = read_runs(file(content), **options)
    assert [(run.run, run.x.tolist()) for run in runs] == [
        *zip(labels, [X.tolist(), F.tolist()], strict=True)
    ]
    if "3" not in options.values():
        assert len(read_solutions(file(content), runs_by="none").x) == 6


def test_a_problems_own_names_pick_the_columns(file):
    names = ["=span", "Twist"], ["mass", "drag"]
    for header in ("drag,twist,mass,'=span", "values_drag,params_Twist,values_mass,params_=span"):
        text = pd.DataFrame(BOTH[:, [3, 1, 2, 0]], columns=header.split(",")).to_csv()
        np.testing.assert_array_equal(read_solutions(file(text), names=names)[:2], [X, F])


@pytest.mark.quick
def test_of_optunas_trials_the_complete_ones_count(file):
    x, f = np.random.default_rng(0).random((2, 5, 11))
    trials = pd.DataFrame({f"params_w{i}": x[:, i] for i in range(11)}).sort_index(axis=1)
    trials = trials.assign(
        values_0=f[:, 0],
        values_1=[np.nan, *f[1:, 1]],
        duration="0 days 00:00:01",
        user_attrs_note=[None, 1, None, "a, b", None],
        state=["FAIL", "COMPLETE", "PRUNED", "COMPLETE", "COMPLETE"],
    )
    found = read_solutions(file(trials.to_csv()), 11)
    np.testing.assert_array_equal(np.hstack(found[:2]), np.hstack([x, f[:, :2]])[[1, 3, 4]])


@pytest.mark.quick
def test_jmetals_objectives_find_their_designs(file):
    path = file(SECOND, "FUN3.tsv")
    assert read_solutions(path).x is None
    file(ROWS, "VAR3.tsv")
    np.testing.assert_array_equal(read_solutions(path)[:2], [X, F])
    with pytest.warns(UserWarning, match="objectives alone: .*VAR3"):
        assert read_solutions(path, 30).x is None


def test_a_workbook(tmp_path):
    path = tmp_path / "set.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame(["Notes"], columns=["a"]).to_excel(book, sheet_name="About", index=False)
        TWO[:3].to_excel(book, sheet_name="A", startrow=2, startcol=1, index=False)
    np.testing.assert_array_equal(read_solutions(path).x, X)
    with pd.ExcelWriter(path, mode="a") as book:
        TWO[3:].to_excel(book, sheet_name="B")
    with pytest.raises(ValueError, match="sheets A, B all hold numbers"):
        read_solutions(path)
    np.testing.assert_array_equal(read_solutions(path, sheet="b").x, F)
    assert [run.run for run in read_runs(path, runs_by="sheets")] == ["A", "B"]


def test_a_struct(tmp_path):
    savemat(tmp_path / "set.mat", {"res": {"X": X, "F": F, "time": 2.0}})
    np.testing.assert_array_equal(read_solutions(tmp_path / "set.mat")[:2], [X, F])


@pytest.mark.filterwarnings("ignore:.*infer_string")  # mat-io's, as it is imported
@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_platemos_last_snapshot(tmp_path, version):
    matio = pytest.importorskip("matio")
    from matio.utils.matclass import MatlabOpaque, MatlabOpaqueArray

    result = np.empty((3, 2), object)
    for i, shift in enumerate([1, 0]):
        members = np.empty((1, 3), object)
        for j in range(3):
            values = {"dec": X[j : j + 1] + shift, "obj": F[j : j + 1]}
            members[0, j] = MatlabOpaque(values, "SOLUTION")
        result[i, 0], result[i, 1] = (
            np.array([[50.0 * (i + 1)]]),
            MatlabOpaqueArray(members, "SOLUTION"),
        )
    result[2, 0] = result[2, 1] = np.zeros((0, 0))  # a row that the run never reached
    matio.save_to_mat(str(tmp_path / "run.mat"), {"result": result, "t": np.ones(1)}, version)
    found = read_solutions(tmp_path / "run.mat")
    assert (found.x.tolist(), found.f.tolist(), found.n_evals) == (X.tolist(), F.tolist(), 100)


def test_a_missing_reader_is_named_by_its_extra(file, monkeypatch):
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(ValueError, match=r"its extra.*jmmo\[matlab\]"):
        read_solutions(file(b"MATLAB 7.3 MAT-file" + bytes(600)))


@pytest.mark.parametrize("extra", ["Results,,\n,,\n{}", "{},,\n", "2026\n{}"])
def test_rows_with_words_among_lines_without(read, extra):
    table = pd.DataFrame(np.vstack([X, X]), columns=["x1", "x2"]).assign(kind="global")
    np.testing.assert_array_equal(read(extra.format(table.to_csv(index=False))).x[3:], X)


def test_a_stray_blank_line_does_not_pass_for_the_end_of_a_run(read):
    with pytest.raises(ValueError, match="line 5: the gap above may start another run"):
        read(f"{ROWS}\n{ROWS * 5}")


def blocks(*comments, end=""):
    """Two rows below each comment, whose first value is the block's number."""
    return "".join(f"{text}\n{i},0.5\n{i},1.5\n{end}" for i, text in enumerate(comments, start=1))


@pytest.mark.parametrize(
    ("content", "scored"),
    [
        (blocks(*(f"//NFE={n}\n//Restarts=0" for n in (250, 500, 1000)), end="#\n"), [3]),
        (blocks("# gen = 1", "# gen = 2"), [2]),
        (blocks("", "% after 100 evals: generation 1") + "% after 200 evals: generation 2", [2]),
        (blocks("# Iteration 5", "# Iteration 10", "# Iteration 5", "# Iteration 10"), [2, 4]),
        (blocks(*(f"# run {run}, nfe {n}" for run in (1, 2) for n in (50, 90))), [2, 4]),
    ],
)
def test_of_a_runs_snapshots_only_the_last_is_read(file, content, scored):
    with pytest.warns(UserWarning, match="blocks are snapshots"):
        found = read_runs(file(content))
    assert [run.x[:, 0].tolist() for run in found] == [[i, i] for i in scored]
    assert len(read_runs(file(content), runs_by="blank-lines")) == scored[-1]


@pytest.mark.parametrize(
    "comments", [["//NFE=1000"] * 2, ["# run 1\n# nfe 1003", "# run 2\n# nfe 1010"]]
)
def test_blocks_with_one_count_or_with_names_stay_runs(file, comments):
    assert [run.run for run in read_runs(file(blocks(*comments, end="\n")))] == ["1", "2"]


def test_naming_one_column_of_runs_does_not_switch_off_the_others(file):
    rows = [f"{name},{run},{gen},1.5,2" for name in "AB" for run in (1, 2) for gen in (8, 9)]
    path = file("\n".join(["algorithm,run,gen,x1,x2", *rows]))
    for named in ("algorithm", "run"):
        with pytest.raises(ValueError, match="--runs-by 'algorithm,run,gen'"):
            read_runs(path, runs_by=named)
    with pytest.warns(UserWarning, match="'gen' has several values within a run"):
        assert len(read_runs(path, runs_by="algorithm,run")) == 4
    assert len(read_runs(path, runs_by="algorithm,run,gen")) == 8


def test_the_layout_of_debs_nsga2(read):
    real = DEB.format(2, 1, 2, 0) + "1 2 0.5 3 4 0 1 1e14\n5 6 -0.5 7 8 -0.5 2 0.3\n"
    assert (read(real).f.tolist(), read(real).x.tolist()) == ([[1, 2], [5, 6]], [[3, 4], [7, 8]])
    assert read(real, read="objectives").f.tolist() == [[1, 2]]
    assert read(DEB.format(2, 0, 0, 2) + "1 2 1 0 0 1 9").x.tolist() == [[1, 0]]
    encoded = read(DEB.format(2, 0, 0, 4) + "1 2 1 0 0 1 0 1 9")
    assert (encoded.x, encoded.f.tolist()) == (None, [[1, 2]])
