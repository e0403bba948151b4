import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from jmmo.reading.solutions import read_solutions

X = np.array([[1.5, -0.25], [2, 0.125], [2.75, 1e-3]])
F = np.array([[0.5, 3], [0, 1.25], [0.75, 0.5]])
BOTH = np.hstack([X, F])
ROWS = "1.5,-0.25\n2,0.125\n2.75,1e-3\n"


@pytest.fixture
def read(tmp_path):
    def read(content, n_obj=2, **options):
        path = tmp_path / "set.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_solutions(path, 2, n_obj, **options)

    return read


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
        pd.DataFrame(X, index=[7, 3, 9]).to_csv(sep="\t"),
        pd.DataFrame(X).to_csv(header=False),
        pd.DataFrame(X).to_string(),
    ],
)
def test_variables_alone(read, content):
    x, f = read(content)
    np.testing.assert_array_equal(x, X)
    assert f is None


@pytest.mark.parametrize(
    "content",
    [
        pd.DataFrame(BOTH).to_csv(index=False),
        pd.DataFrame(BOTH).to_csv(index=False, header=False, sep=";", decimal=","),
        pd.DataFrame(BOTH, columns=["x0", "x1", "f0", "f1"]).iloc[:, ::-1].to_csv(),
        pd.DataFrame(np.hstack([F, X]), columns=["Obj 1", "Obj 2", "a", "b"]).to_csv(),
        "# f1 f2 x1 x2\n" + pd.DataFrame(np.hstack([F, X])).to_csv(index=False, header=False),
    ],
)
def test_variables_and_objectives(read, content):
    np.testing.assert_array_equal(read(content), [X, F])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no row of numbers"),
        ("x1,x2\n", "no row of numbers"),
        ("1.5,O.25\n" + ROWS, "line 1: 'O.25' is not a number"),
        ("x1,x2\n#N/A,#N/A\n" + ROWS, "line 2: '#N/A' is not a number"),
        ("1.5;0.25\n" + ROWS, "line 1: '1.5;0.25' is not a number"),
        ("1.5\n" + ROWS, "line 1: the rows below have 2 columns"),
        ("1,2,3\na,b\n" + ROWS, "line 1: the rows below have 2 columns"),
        ("x1,x2\n?,?\n" + ROWS, "line 2: .* is not a number"),
        (ROWS + "mean,0.3\n", "line 4, column 1: 'mean' is not a number"),
        (ROWS + "1,\n", "line 4: 1 column.*, but line 1 has 2"),
        ("NaN,NaN\n" + ROWS, "line 1, column 1: 'NaN' is not a finite number"),
        ("0,1\n" + ROWS, "line 1: 0, 1 may be a solution"),
        ("1,5,0,25\n2,5,-0,75\n", "line 1: the commas in '1,5,0,25'"),
        ("1,250;2\n1,500;3\n", "line 1: the comma in '1,250'"),
        ("1.5;0.5\n1,500;3\n", "line 2: '1,500' has another decimal mark"),
        ("f1,f2\n" + ROWS, "0 column.* besides its objectives"),
        ("x1,x2,x3,x4\n1.5,2,3,4\n", "the problem has x1 to x2"),
        ("x1,x2,f1,f2\n" + ROWS, "line 1 names 4 columns"),
        ("1.5,2,3\n", "line 1 has 3 column"),
        (",0\n0,1.5\n1,2.5\n", "line 1"),
        ("run,x1,x2\n0,1.5,2\n1,1.5,2\n", "'run' has several values"),
        ("# name: x\n1 2\n# name: f\n3 4\n", "several Octave variables"),
        (b"MATLAB 7.3 MAT-file, Platform: PCWIN64" + bytes(600), "-v7"),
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
    np.testing.assert_array_equal(read_solutions(path, 2, 2), [X, F])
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
    for arrays in ({"pop": BOTH}, {"F": F, "X": X}):
        save(path, arrays)
        np.testing.assert_array_equal(read_solutions(path, 2, 2), [X, F])
    save(path, {"ps": X, "pf": F})
    np.testing.assert_array_equal(read_solutions(path, 2, 2, array="ps").x, X)
    with pytest.raises(ValueError, match="arrays ps, pf; set array"):
        read_solutions(path, 2, 2)
    with pytest.raises(ValueError, match="unknown array 'pop'"):
        read_solutions(path, 2, 2, array="pop")
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match="damaged"):
        read_solutions(path, 2, 2, array="pf")
