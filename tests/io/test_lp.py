"""LP files as people type them. Those of programs are in test_writers."""

import random
import re

import numpy as np
import pytest

import gpuproj as gp

from .samples import LP, A, dense, told

INF = np.inf
GUROBI = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"


def lp(rows, more=""):
    return f"Minimize\n obj: 0 x + 0 y\nSubject To\n {rows}\n{more}\nEnd\n"


@pytest.fixture
def read(tmp_path):
    return lambda text: told(gp.io.read_problem, tmp_path / "p.lp", text)


@pytest.mark.parametrize(
    "text",
    [
        LP.replace("\n", "\r\n"),
        LP.upper(),
        LP.replace("\n ", "\n"),
        LP.replace("\n", " \\ End\n\n  "),
        LP.replace("\n ", " ").replace("7 -inf", "7\n-inf"),
        LP.replace("Minimize", "max").replace("Subject To", "s.t.").replace("Generals", "gen"),
        re.sub(r"(?<=\S) (?!To)", "", LP),
        LP.replace("0 y", "0 y + [ x^2 + 2 x * y ]/2 + 7"),
    ],
    ids=range(8),
)
def test_layouts(text, read):
    problem, said = read(text)
    assert np.array_equal(dense(problem), A) and len(said.splitlines()) == 1
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([1, 5], [4, 5])
    assert np.array_equal(problem.bounds, [[0, -INF, 0], [7, 9, INF]])


@pytest.mark.parametrize(
    ("row", "entries", "limits"),
    [
        ("-x+2y>=-1", [-1, 2], (-1, INF)),
        ("r : - 2 x + -3 y =< - 1", [-2, -3], (-INF, -1)),
        ("r:1e1x-.5y<2.", [10, -0.5], (-INF, 2)),
        ("x<-2", [1, 0], (-INF, -2)),
        ("x + y + x = 3", [2, 1], (3, 3)),
        ("y + x + 2 y - x = 3", [0, 3], (3, 3)),
        ("2\n x\n -\n y\n >=\n 1", [2, -1], (1, INF)),
        ("x + 2 - y >= 3", [1, -1], (1, INF)),
        ("3 >= x + 1 >= -2", [1, 0], (-3, 2)),
        ("-inf <= 2 x <= 5", [2, 0], (-INF, 5)),
        ("y >= -Infinity", [0, 1], (-INF, INF)),
        ("r: <= 2", [0, 0], (-INF, 2)),
        ("x + 2 inf + 3 e1 + 4 z[a-b,1] >= 1", [1, 0, 2, 3, 4], (1, INF)),
    ],
)
def test_rows(row, entries, limits, read):
    problem, said = read(lp(row))
    assert dense(problem).tolist() == [entries] and not said
    assert problem.A.indices.tolist() == np.flatnonzero(entries).tolist()
    assert (*problem.lower, *problem.upper) == limits


@pytest.mark.parametrize(
    ("lines", "bounds"),
    [
        ("x FREE", (-INF, INF)),
        ("x = -2", (-2, -2)),
        ("2 <= x", (2, INF)),
        ("5 >= x >= 2", (2, 5)),
        ("-1e30<=x<=+inf", (-INF, INF)),
        ("x >= - infinity\n x <= 5\n x <= 6", (-INF, 6)),
        ("x <= inf\n inf >= x >= 1", (1, INF)),
        ("x <= 5\nBinaries\n x", (0, 1)),
        ("x = 1\nBinaries\n x", (1, 1)),
        ("-9 <= x <= -2\nSemi-Continuous\n x", (-9, 0)),
    ],
)
def test_bounds(lines, bounds, read):
    problem, _ = read(lp("x + y >= 1", f"Bounds\n {lines}"))
    assert problem.shape == (1, 2) and tuple(end[0] for end in problem.bounds) == bounds


def test_a_column_may_be_called_inf_or_free(read):
    problem, _ = read(lp("inf + free >= 1", "Bounds\n 1 <= inf\n inf <= 2\n free free"))
    assert np.array_equal(problem.bounds, [[0, 0, 1, -INF], [INF, INF, 2, INF]])


@pytest.mark.parametrize(
    ("text", "conflict"),
    [
        (lp("r: x + y >= 1", "Bounds\n y <= -3"), "upper bound of y"),
        (lp("r: 3 <= x - y <= 1"), "upper limit of r"),
    ],
)
def test_crossed_ends_are_infeasible_by_name(text, conflict, read):
    problem, said = read(text)
    result = gp.solve(problem)
    assert result.status == "infeasible" and conflict in result.conflicts and "is above" in said


@pytest.mark.parametrize(
    ("text", "shape", "warning"),
    [
        (lp("x >= 1\n q: x + [x^2] <= 1\n y <= 1"), (2, 2), "quadratic.*'q'"),
        (lp("y = 1 -> x <= 1\n x >= 2"), (1, 2), "indicator.*'c1'"),
        (lp("x >= 1", "Lazy Constraints\n y >= 1\nUser Cuts\n u: y <= 0"), (2, 2), "cuts.*'u'"),
        (lp("x >= 1", "Generals\n x\nBinarys\n y"), (1, 3), "line 7.*'Binarys'"),
        (lp("x >= 1", "Bounds\n x <= 5\nBinaries\n x y"), (1, 2), "1 binary column .'x'. are cut"),
        (lp("x >= 1") + "x <= 0\n", (1, 2), "line 7 is after End"),
        (lp("x + New-York >= 1"), (1, 4), "'New-York' is read as a term or a sum"),
        (GUROBI + lp("x + New-York >= 1"), (1, 3), "^$"),
        (GUROBI + lp("x + 2y >= 1"), (1, 3), "'2y' is read as one name"),
    ],
    ids=range(9),
)
def test_what_is_left_out_or_doubtful_is_named(text, shape, warning, read):
    problem, said = read(text)
    assert problem.shape == shape and re.search(warning, said), said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lp("x y >= 1"), r"line 4: \+ or - must come before 'y'"),
        (lp("x + - y >= 1"), "line 4: no term follows the sign"),
        (lp("x >= 2 y"), "line 4: .* must end with"),
        (lp("x >= y\n x >= 1"), "line 4: one number must follow '>='"),
        (lp("a: x + y\n b: x >= 1"), "line 5: the row before 'b:'"),
        (lp("x * y >= 1"), r"line 4: '\*' cannot stand"),
        (lp("1 <= x >= 2"), "line 4"),
        (lp("1,5 x >= 1"), "line 4"),
        (lp("1,5x >= 1"), "line 4: .* decimal mark"),
        (lp("1.2.3 x >= 1"), "line 4"),
        (lp("1e999 x >= 1"), "line 4: '1e999' is too large"),
        (lp("1e150 y + 1e150 y >= 1"), r"A\[0, 1\] is 2e\+150"),
        (lp("x >= 1", "Bonds\n x <= 1"), "line 6"),
        (lp("x >= 1", "Bounds\n x + y <= 1"), "line 6: 'x' is no part of a bound"),
        (lp("x >= 1", "Bounds\n 2 x <= 1"), "line 6: '2' is no part of a bound"),
        (lp("x >= 1", "Bounds\n 1 <= x >= 2"), "line 6: the two signs"),
        (lp("x >= 1", "General\n x <= 2"), "line 6: only names"),
        (lp("x >= 1").replace("Subject To", "Subjekt To"), "line 4: .*'Subject To' missing"),
        (lp("x >= 1", "Maximize\n x"), "line 5: .* second model"),
        ("r: x >= 1\n" + lp("x >= 1"), "line 1: the file must start"),
        (lp("x >= 1")[:-4], "no End line"),
        ("max: 3x + 2y;\nx + y <= 4;\n", "lp_solve"),
        ("", "no End line"),
    ],
    ids=range(23),
)
def test_what_could_lose_a_value_is_refused(text, message, read):
    with pytest.raises(gp.InputError, match=message):
        read(text)


def test_any_spacing_gives_the_same_rows(read):
    rng = random.Random(0)
    for _ in range(60):
        a = np.array([[rng.choice([-1, 1, 2.5, -3e-7, 4e11]) for _ in "xy"] for _ in range(3)])
        b, lines = [rng.uniform(-9, 9) for _ in a], []
        for row, limit in zip(a.tolist(), b, strict=True):
            tokens = [f"r{len(lines)}:"] * rng.randint(0, 1)
            for value, name in zip(row, "xy", strict=True):
                tokens += ["+-"[value < 0], repr(abs(value)) * (abs(value) != 1), name]
            tokens += [">=", repr(limit)]
            lines.append("".join(rng.choice(["", " ", "\t", "\n "]) + token for token in tokens))
        problem, said = read(lp("\n".join(lines)))
        assert np.array_equal(dense(problem), a) and problem.lower.tolist() == b and not said


@pytest.mark.parametrize(
    ("rows", "bounds", "warning"),
    [
        ("x + y >= 10", "x <= 1\n Y <= 1", "Bounds adds 1 column \\('Y'\\)"),
        ("2 (x + y) >= 10", "", "'\\(x' is read as a name"),
        ("y + 2\u00d7x >= 10", "", "is read as a name"),
        ("\u2013x + y >= 10", "", "is read as a name"),
        ("x(1) + y(1,2) + \u00e9 >= 10", "x(1) <= 1", "^$"),
    ],
)
def test_a_slip_that_makes_a_column_is_doubted(rows, bounds, warning, read):
    text = f"Minimize\nSubject To\n c: {rows}\nBounds\n {bounds}\nEnd\n"
    said = read(text)[1]
    assert re.search(warning, said), said
