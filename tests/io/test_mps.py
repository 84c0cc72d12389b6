"""MPS files: what each line means, and what is refused."""

import re

import numpy as np
import pytest
from scipy import sparse

import gpuproj as gp
from gpuproj.io.text import read_bytes

from .samples import FREE_MPS, A, dense, told

INF = np.inf
APART = " x r 1\n y r 2\n x r 3\n"


def mps(rows=" G r\n", columns=" x r 1\n", rhs=" rhs r 4\n", more=""):
    return f"NAME t\nROWS\n N obj\n{rows}COLUMNS\n{columns}RHS\n{rhs}{more}ENDATA\n"


@pytest.fixture
def read(tmp_path):
    return lambda text: told(gp.io.read_problem, tmp_path / "p.mps", text)


@pytest.mark.parametrize(
    "name", ["name", "NAME", "RHS", "BOUNDS", "ENDATA", "OBJSENSE", "QSECTION", "$x", "1", "MARKER"]
)
@pytest.mark.parametrize("indent", ["", " "])
def test_any_word_can_name_a_row_or_a_column(name, indent, read):
    text = mps(f" G {name}\n", f" a {name} 1\n {name} {name} 2\n z {name} 3\n", f" RHS {name} 4\n")
    problem, said = read(text.replace("\n ", f"\n{indent}"))
    assert dense(problem).tolist() == [[1, 2, 3]] and problem.lower == [4] and not said


@pytest.mark.parametrize(
    "text",
    [
        FREE_MPS.replace("\n", "\r\n"),
        FREE_MPS.replace("\n", "\r"),
        FREE_MPS.replace(" ", "\t"),
        FREE_MPS.lower(),
        FREE_MPS.replace("\n", "\n   "),
        FREE_MPS.replace("\n", "\n* RHS\n\n"),
        FREE_MPS.replace("\n", " $ a comment\n"),
        FREE_MPS.replace(" rhs ", " ").replace(" range ", " ").replace(" bound ", " "),
        FREE_MPS.replace("2.5", "0.25D+01"),
        FREE_MPS.replace("ROWS", "OBJSENSE\n MAX\nROWS").replace("N cost", "N cost 2 1 1e-6 0"),
        FREE_MPS.replace("ENDATA", "QUADOBJ\n x x 2\nENDATA"),
        FREE_MPS.replace("ENDATA", "OBJSENSE\nMAX\nENDATA"),
    ],
    ids=range(12),
)
def test_layouts(text, read):
    problem, said = read(text)
    assert np.array_equal(dense(problem), A) and len(said.splitlines()) == 1
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([1, 5], [4, 5])
    assert np.array_equal(problem.bounds, [[0, -INF, 0], [7, 9, INF]])


def test_fixed_columns_with_spaces_in_names(read):
    def line(kind, first, second="", value=""):
        return f" {kind:2} {first:8}  {second:8}  {value:>12}\n"

    more = "BOUNDS\n" + line("UP", "my set", "X  1", "9")
    entries = line("", "X  1", "R 1", "2") + line("", "X  2", "R 1", "3")
    problem, said = read(mps(line("G", "R 1"), entries, line("", "", "R 1", "4"), more))
    assert dense(problem).tolist() == [[2, 3]] and problem.row_names == ("R 1",) and not said
    assert problem.lower == [4] and problem.bounds[1].tolist() == [9, INF]


@pytest.mark.parametrize(
    ("kind", "width", "limits"),
    [
        ("G", -3, (4, 7)),
        ("L", -3, (1, 4)),
        ("E", 3, (4, 7)),
        ("E", -3, (1, 4)),
        ("L", 1e30, (-INF, 4)),
    ],
)
def test_ranges(kind, width, limits, read):
    problem, _ = read(mps(f" {kind} r\n", more=f"RANGES\n set r {width}\n"))
    assert (*problem.lower, *problem.upper) == limits


@pytest.mark.parametrize(
    ("lines", "bounds", "warning"),
    [
        ("FR b x", (-INF, INF), "^$"),
        ("FR b x 0", (-INF, INF), "^$"),
        ("MI b x", (-INF, INF), "^$"),
        ("FX b x 2", (2, 2), "^$"),
        ("UP b x 0", (0, 0), "^$"),
        ("LO b x -1e30;UP b x 1e20", (-INF, INF), "^$"),
        ("UP b x -3;LO b x -5", (-5, -3), "^$"),
        ("UP b x -3", (-INF, -3), "negative upper bound.*'x'"),
        ("UP a x 9;UP b x 8;LO b x 1", (0, 9), "2 sets .'a', 'b'.*only the first"),
        ("LI b x 2;UI b x 5", (2, 5), "integrality.*'x'"),
        ("BV x 1", (0, 1), "integrality"),
        ("FX b x 1;BV b x", (1, 1), "integrality"),
        ("LO b x 5;SC b x 10", (0, 10), "semicontinuity.*'x'"),
        ("SC b x -5;LO b x -10", (-10, 0), "semicontinuity"),
        ("LO b x 5;SC b x 1", (0, 0), "bounds cross.*'x'.*leaves only 0"),
        ("UP b y 1", (0, INF), "line 10: BOUNDS adds 1 column .'y'"),
    ],
)
def test_bounds(lines, bounds, warning, read):
    problem, said = read(mps(more="BOUNDS\n " + lines.replace(";", "\n ") + "\n"))
    assert tuple(end[0] for end in problem.bounds) == bounds and re.search(warning, said), said


def test_an_integer_with_no_bound_is_binary(read):
    columns = " m 'MARKER' 'INTORG'\n x r 1\n y r 1\n m 'MARKER' 'INTEND'\n z r 1\n"
    problem, said = read(mps(columns=columns, more="BOUNDS\n LO b y 0\n"))
    assert problem.bounds[1].tolist() == [1, INF, INF]
    assert "2 integer columns ('x', 'y')" in said and "('x'), which means from 0 to 1" in said


def test_a_name_that_comes_again_is_another_column(read):
    problem, said = read(mps(columns=APART, more="BOUNDS\n UP b y 7\n UP b z 8\n"))
    assert (
        dense(problem).tolist() == [[1, 2, 3, 0]] and "line 8: the column 'x' comes again" in said
    )
    assert problem.bounds[1].tolist() == [INF, 7, INF, 8]


def test_crossed_bounds_are_infeasible_by_name(read):
    problem, said = read(mps(columns=" steel r 1\n", more="BOUNDS\n LO b steel 5\n UP b steel 1\n"))
    result = gp.solve(problem)
    assert result.status == "infeasible" and "upper bound of steel" in result.conflicts
    assert gp.check_certificate(problem, result.certificate) and "'steel'" in said


@pytest.mark.parametrize(
    ("rows", "more", "kept", "warning"),
    [
        ("LAZYCONS\n L q\n", "", ("r", "q"), "^$"),
        (" N q\n", "", ("r",), "^$"),
        ("USERCUTS\n L q\n", "", ("r",), "user cuts.*'q'"),
        (" L q\n", "QCMATRIX q\n x x -1\n", ("r",), "quadratic.*'q'"),
        (" L q\n", "QSECTION q\n x x -1\n", ("r",), "quadratic.*'q'"),
        (" L q\n", "QSECTION obj\n x x 1\n", ("r", "q"), "^$"),
        (" L q\n", "INDICATORS\n IF q x 1\n", ("r",), "indicator.*'q'"),
        (" L q\n", "SOS\n S1 s\n  x 1\n", ("r", "q"), "SOS"),
        (" L q\n", "GENCONS\n ABS g\n  RHS\n  x\n", ("r", "q"), "general constraints"),
        (" L q\n", "CSECTION c 0 QUAD\n x\n", ("r", "q"), "cones"),
        (" L q\n", "SCENARIOS 1\n NAME s\n RHS\n  rhs r 9\n", ("r", "q"), "scenarios"),
        (" L q\n", " other r 9\n", ("r", "q"), "RHS has 2 sets"),
        (" L q\n", "ENDATA\nBOUNDS\n UP b x 1\n", ("r", "q"), "BOUNDS after ENDATA"),
    ],
)
def test_what_is_left_out_is_named(rows, more, kept, warning, read):
    problem, said = read(mps(" G r\n" + rows, " x r 1 q 1\n", more=more))
    assert problem.row_names == kept and problem.lower[0] == 4 and re.search(warning, said), said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (mps(" G r\n L r\n"), "line 5: there is already a row 'r'"),
        (mps(" X r\n"), "line 4: 'X' is not a type of row"),
        (mps(columns=" x r 1 obj\n"), "line 6: 'x' needs pairs"),
        (mps(columns=" x r 1_0\n"), "line 6: '1_0' is not a number"),
        (mps(columns=" x r nan\n"), "line 6: 'nan' is not a number"),
        (mps(columns=" x r 1e999\n"), "line 6: .* infinite"),
        (mps(columns=" x r 1\n x r 2\n"), "line 7: .* second entry in the row 'r'"),
        (mps(columns=APART, more="BOUNDS\n UP b x 1\n"), "line 12: several columns are called 'x'"),
        (mps(rhs=" rhs r 1 r 2\n"), "line 8: 'r' has a second value in RHS"),
        (mps(rhs=" rhs s 1\n"), "line 8: .* 's' is not declared"),
        (mps(more="BOUNDS\n UP b x 1\n UP b x 2\n"), "line 11: 'x' has a second upper bound"),
        (mps(more="BOUNDS\n XX b x 1\n"), "line 10: 'XX' is not a type of bound"),
        (mps(more="BOUNDS\n UP b x\n"), "line 10: 'x' is not a number"),
        (mps(more="BOUNDS\n LO b x inf\n"), "lower bound of 'x' is inf"),
        (mps(more="BONDS\n UP b x 1\n"), "line 9: 'BONDS' is neither a known section"),
        (mps(more="SOS\n S1 s\nNEW THING\n x 1\n"), "line 11: 'NEW' is neither a known section"),
    ],
    ids=range(16),
)
def test_what_could_lose_a_value_is_refused(text, message, read):
    with pytest.raises(gp.InputError, match=message):
        read(text)


def test_published_models_are_as_highs_reads_them(data, tmp_path):
    highspy = pytest.importorskip("highspy")
    paths = [*data.glob("netlib/*/*.mps*"), *data.glob("models/*/*.mps.gz")]
    assert len(paths) > 20
    for path in paths:
        text = read_bytes(path)
        if b" 80BOUND" in text:  # HiGHS would merge the second set of bounds into this one
            text = re.sub(rb"\n .. 85BOUND.*", b"", text)
        problem, _ = told(gp.io.read_problem, path)
        (tmp_path / "p.mps").write_bytes(text)
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(str(tmp_path / "p.mps"))
        lp = highs.getLp()
        entries = (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_)
        assert (sparse.csc_array(entries, problem.shape) != problem.A).nnz == 0, path.name
        assert np.array_equal([problem.lower, problem.upper], [lp.row_lower_, lp.row_upper_])
        assert np.array_equal(problem.bounds, [lp.col_lower_, lp.col_upper_]), path.name
        assert problem.row_names == tuple(lp.row_names_)
