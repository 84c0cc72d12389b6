"""The other commands."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import gpuproj as gp
from gpuproj.experiments import NAMES

from ..io.samples import FREE_MPS, A, B
from .running import gpuproj, refused


@pytest.fixture(autouse=True)
def _files(_in_an_empty_folder):
    np.save("a.npy", A)
    Path("b.csv").write_text("b;\n4,0;\n5,0;\n")


def test_solve_writes_x_and_prints_json():
    fields = json.loads(
        gpuproj("solve", "a.npy", "--rhs", "b.csv", "--high", 1.5, "--json", "-o", "x.npy").stdout
    )
    x = np.load("x.npy")
    assert np.allclose(A @ x, B, atol=1e-6) and x.max() <= 1.5
    assert fields["status"] == "feasible" and fields["success"] is True
    assert {"message", "violation", "sweeps", "steps", "seconds", "backend", "method"} < set(fields)
    for name, read in (("x.csv", gp.io.read_vector), ("x.npz", lambda p: gp.io.read_result(p).x)):
        gpuproj("solve", "a.npy", "--rhs", "b.csv", "--high", 1.5, "-o", name)
        assert np.array_equal(read(name), x)


@pytest.mark.parametrize(
    ("option", "text", "x", "warning"),
    [
        ("--rhs", "fat,2\nsalt,50\n", [2, 50], ""),
        ("--rhs", "Fat,g,2\nSalt,g,50\n", [2, 50], ""),
        ("--rhs", ",b\n0,2.0\n1,50.0\n", [2, 50], ""),
        ("--rhs", "2,new\n50,old\n", [2, 50], ""),
        ("--rhs", "item,b\nsalt,50\nfat,2\n", [2, 50], "matched by name"),
        ("--rhs", "salt;fat\n50;2\n", [2, 50], "matched by name"),
        ("--rhs", "50,salt\n2,fat\n", [2, 50], "matched by name"),
        ("--rhs", "fat,2\nsugar,50\n", [2, 50], "value 2 is labelled 'sugar'"),
        ("--rhs", "fat,2\nfat,50\n", [2, 50], "matched by position"),
        ("--low", "milk,50\noats,2\n", [2, 50], "matched by name"),
        ("--low", "rye,50\noats,2\n", [50, 2], "the matrix's columns have 'oats'"),
    ],
)
def test_a_vectors_labels_are_compared_with_the_matrixs(option, text, x, warning):
    Path("a.csv").write_text("item,oats,milk\nfat,1,0\nsalt,0,1\n")
    Path("v.csv").write_text(text)
    limits = ["--lower", 0] if option == "--low" else []
    printed = gpuproj("solve", "a.csv", option, "v.csv", *limits, "--json", "-o", "x.npy").stdout
    said = " ".join(json.loads(printed)["warnings"])
    assert np.load("x.npy") == pytest.approx(x)
    assert warning in said and bool(said) == bool(warning)


@pytest.mark.parametrize("options", [("--lower", "--upper"), ("--lower", 0, "--low", "--high")])
@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("fat,2\nsalt,50\n", ""),
        (",b\n0,2.0\n1,50.0\n", ""),
        ("salt,50\nfat,2\n", "another order than the values in u.csv"),
        ("fat,2\nsugar,50\n", "'sugar', where the values in u.csv have 'salt'"),
    ],
)
def test_with_no_names_in_the_matrix_labels_are_compared_between_vectors(options, text, warning):
    Path("a.csv").write_text("1,0\n0,1\n")
    Path("u.csv").write_text("fat,2\nsalt,50\n")
    Path("v.csv").write_text(text)
    limits = [*options[:-1], "u.csv", options[-1], "v.csv"]
    printed = gpuproj("solve", "a.csv", *limits, "--json", "-o", "x.npy").stdout
    said = " ".join(json.loads(printed)["warnings"])
    assert np.load("x.npy") == pytest.approx([2, 50])
    assert warning in said and bool(said) == bool(warning)


def test_exit_codes_and_checkpoints():
    arguments = ["solve", "a.npy", "--lower", "b.csv", "--method", "cimmino", "--checkpoint", "c"]
    assert "limit" in gpuproj(*arguments, "--max-sweeps", 2, code=4).stdout
    assert "feasible" in gpuproj(*arguments).stdout
    gpuproj("solve", "a.npy", "--lower", "b.csv", "--low", 0, code=3)


def test_fit_finds_the_least_squares_point():
    np.save("twice.npy", [[1.0], [2.0]])
    arguments = ["solve", "twice.npy", "--rhs", "b.csv"]
    assert "--fit" in gpuproj(*arguments, code=3).stdout
    assert "optimal: violation 1.2 " in gpuproj(*arguments, "--fit", "-o", "x.npy").stdout
    assert np.load("x.npy") == pytest.approx([(4 + 2 * 5) / 5])
    fields = json.loads(gpuproj(*arguments, "--fit", "--high", 2, "--json").stdout)
    assert (fields["status"], fields["success"], fields["violation"]) == ("optimal", True, 2)
    gpuproj(*arguments, "--fit", "--max-sweeps", 0, code=4)
    assert "--method" in refused(*arguments, "--fit", "--method", "cav")
    assert "--conflicts" in refused(*arguments, "--fit", "--conflicts", "rows.csv")


def test_solve_on_local_workers():
    assert (
        "feasible"
        in gpuproj("solve", "a.npy", "--rhs", "b.csv", "--method", "cav", "--workers", 1).stdout
    )


def test_relaxations_are_named_and_a_plain_model_has_none():
    Path("p.lp").write_text("min\nst\n r: 2 x + y = 1\nbounds\n y <= 0\nend\n")
    plain = gpuproj("solve", "p.lp")
    assert plain.stderr == "" and "relaxed" not in plain.stdout
    fields = json.loads(gpuproj("solve", "p.lp", "--json").stdout)
    assert (fields["relaxations"], fields["warnings"]) == ({}, [])

    Path("p.lp").write_text("min\nst\n r: 2 x + y = 1\ngeneral\n x\nsemi\n y\nend\n")
    said = gpuproj("solve", "p.lp").stdout
    assert "relaxed integrality" in said and "('x')" in said and "solves the relaxed model" in said
    fields = json.loads(gpuproj("solve", "p.lp", "--json").stdout)
    assert list(fields["relaxations"]) == ["integrality", "semicontinuity"]


def test_crossed_bounds_are_infeasible_by_name_until_an_option_replaces_them():
    Path("p.lp").write_text("min\nst\n r: steel + y >= 1\nbounds\n 3 <= steel <= 1\nend\n")
    fields = json.loads(gpuproj("solve", "p.lp", "--json", code=3).stdout)
    assert fields["conflicts"] == ["upper bound of steel"] and "3 > 1" in fields["warnings"][0]
    assert "upper bound of steel" in gpuproj("solve", "p.lp", "--rhs", 4, code=3).stdout
    assert gpuproj("solve", "p.lp", "--high", 9).stderr == ""
    assert "is above" in refused("solve", "p.lp", "--high", 2)


def test_a_table_with_totals():
    Path("a.csv").write_text("food;x;y\nfat;1,500;1\nsalt;2;-1\nTotal;3,500;0\n")
    Path("b.csv").write_text("food;b\nfat;5\nsalt;2\nTotal;7\n")
    assert "--decimal" in refused("solve", "a.csv", "--rhs", "b.csv")
    arguments = ["--rhs", "b.csv", "--decimal", ",", "-o", "x.npy", "--json"]
    result = gpuproj("solve", "a.csv", *arguments)
    assert np.allclose(np.load("x.npy"), [2, 2], atol=1e-5)
    assert len(json.loads(result.stdout)["warnings"]) == result.stderr.count("'Total'") == 2


def test_names_from_a_file_stay_text():
    name = "=cmd\x1b[2J"
    Path("p.mps").write_text(FREE_MPS.replace("second", name).replace(" MI bound y\n", ""))
    result = gpuproj("solve", "p.mps", "--conflicts", "rows.csv", code=3)
    assert "objective and integrality" in result.stderr
    assert "\x1b" not in result.output and "=cmd\\x1b[2J" in result.stdout
    with open("rows.csv", newline="") as file:
        assert [(row["name"], row["limit"]) for row in csv.DictReader(file)] == [
            ("'=cmd\\x1b[2J", "lower")
        ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.npy", "only a matrix"),
        ("a.npy --x0 b.csv --rhs 1", "2 values, but the matrix has 3 columns"),
        ("a.npy --rhs missing.txt", "missing.txt: no such file"),
        ("a.npy --lower 2 --upper 1", "is above"),
        ("a.npy --rhs 1 -o x.doc", "must end in"),
        ("a.npy --rhs 1 --tol -1", "tol"),
    ],
)
def test_bad_input(arguments, message):
    assert message in refused("solve", *arguments.split())


@pytest.mark.parametrize("can_plot", [True, False])
def test_demo(can_plot, monkeypatch):
    from matplotlib.image import imread

    monkeypatch.setattr("gpuproj.tomo.preview.can_plot", lambda: can_plot)
    assert "correlation with the phantom: 0.9" in gpuproj("demo", "--size", 64).stdout
    assert imread("demo.png").std() > 0.1


def test_doctor(monkeypatch):
    monkeypatch.setattr("gpuproj.engines.cuda.probe.cuda_obstacle", lambda: "no driver")
    assert "cuda: not available: no driver" in gpuproj("doctor").stdout
    gpuproj("doctor", "--require", "cuda", code=1)
    assert "no driver" in refused("solve", "a.npy", "--rhs", 1, "--backend", "cuda")
    monkeypatch.setattr("gpuproj.engines.reference._moves", lambda step, r, *_: 2 * r)
    assert "FAILED" in gpuproj("doctor", code=1).stdout


@pytest.mark.parametrize("has_gpu", [False, True])
def test_doctor_times_the_cases(monkeypatch, request, has_gpu):
    from gpuproj.cli.cases import Solving

    problem = gp.generators.sparse(20, 10, 3)[0]
    monkeypatch.setattr("gpuproj.cli.speed.CASES", {"tiny": Solving(lambda: problem, sweeps=2)})
    monkeypatch.setattr("gpuproj.cli.selftest.self_test", lambda _: {})
    if has_gpu:
        request.getfixturevalue("cupy")
    else:
        monkeypatch.setattr("gpuproj.engines.cuda.probe.cuda_obstacle", lambda: "no driver")
    said = gpuproj("doctor", "--speed").stdout
    (cells,) = (line.split()[1:] for line in said.splitlines() if line.startswith("tiny"))
    assert [cell != "-" for cell in cells[:5]] == [True, True, has_gpu, has_gpu, has_gpu]
    assert cells[5] == "cpu" and ("no GPU to time" in said) != has_gpu


def findings(name):
    gpuproj("experiment", name, "-o", "out", "--quick")
    assert Path(f"out/{name}.png").stat().st_size > 5000
    with open(f"out/{name}.csv", newline="") as file:
        return list(csv.DictReader(file))


def test_double_layer_matches_an_independent_run():
    medians = {
        (r["block"], r["select"]): float(r["median"])
        for r in findings(NAMES[0])
        if r["step"] == "100"
    }
    expected = {
        (b, "Farthest()"): v
        for b, v in (("1", -0.7), ("2", -1.1), ("5", -1.6), ("25", -2.3), ("100", -2.8))
    }
    expected |= {("25", "Top(t=5)"): -1.6, ("25", "Top(t=15)"): -1.0, ("25", "All()"): -0.75}
    assert {key: medians[key] for key in expected} == pytest.approx(expected, abs=0.2)


def test_finite_cutter_matches_the_paper():
    for row in findings("finite-cutter"):
        # The paper's means are of 100 random starts, so their standard error is up to 0.7.
        allowed = 0 if "eta = 2" in row["algorithm"] else 3 * 0.7
        assert abs(float(row["mean"]) - float(row["paper_mean"])) <= allowed, row


def test_the_other_experiments():
    rows = findings("weighted-averages")
    assert all(float(r["median_violation"]) < 0.1 for r in rows if r["sweep"] == "100")
    last = {(r["quantity"][0], r["method"]): float(r["value"]) for r in findings("cav")}
    assert last["r", "BICAV"] < last["r", "CAV"] < last["r", "Cimmino"] and last["F", "CAV"] < 1e-9
    assert all(float(r["image_error"]) < 1 for r in findings("valiant"))
    plain, *flagged = findings("flagging")
    assert all(
        r["status"] == "feasible" and int(r["rows_read"]) < int(plain["rows_read"]) for r in flagged
    )


def test_an_interrupted_solve_leaves_its_x_beside_the_output(monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    np.save("m.npy", np.eye(2))
    Path("x.npy").write_text("precious")
    monkeypatch.setattr("gpuproj.solver.run.run_phases", interrupted)
    gpuproj("solve", "m.npy", "--rhs", 1, "--x0", 3, "-o", "x.npy", code=130)
    assert Path("x.npy").read_text() == "precious" and np.load("x.interrupted.npy").tolist() == [
        3,
        3,
    ]
