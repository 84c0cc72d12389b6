"""`compare` against `solve`, and against a loop written by hand."""

import csv
import re

import numpy as np
import pytest

import gpuproj as gp
from gpuproj import Method, methods, select, sets, steps

from ..helpers import assert_close, awkward_system, half_turn, start, sweeps


class Half(steps.Step):
    def move(self, r, half_width, norm, sweep):
        return r / (2 + sweep)


METHODS = {
    "rows": methods.kaczmarz(),
    "disjoint": methods.kaczmarz(order="disjoint"),
    "shuffled": Method(5, "shuffled", select.Top(2), relaxation=lambda k: 1 / (k + 1)),
    "random": Method(5, "random", weights="cav"),
    "flagged": Method(2, flagging=gp.Flagging(0.3, rest=1)),
    "momentum": methods.accelerated(),
    "finite": methods.finite(box="reflect"),
    "own": Method(8, step=Half()),
    "by step": Method(5, relaxation=gp.ByStep(lambda k: 1.5 / (k + 1))),
}


def assert_rows_match_solve(problem, method, steps_a_sweep, count=3, **options):
    """By sweep, and by step where whole sweeps have been made."""
    options["reference"] = reference = np.ones(problem.shape[1])
    found = [gp.compare(problem, {"m": method}, sweeps=count, **options).values["m"]]
    if steps_a_sweep:
        last = count * steps_a_sweep
        by_step = gp.compare(problem, {"m": method}, steps=last, **options).values["m"]
        found.append({name: values[::steps_a_sweep] for name, values in by_step.items()})
    del options["reference"]
    for k in range(count + 1):
        result = gp.solve(problem, method, max_sweeps=k, **{"tol": 0} | options)
        distance = np.linalg.norm(result.x - reference, axis=-1)
        for values in found:
            assert_close(values["violation"][k], np.ravel(result.violation))
            assert_close(values["distance"][k], np.ravel(distance))
            assert values["rows_read"][k].tolist() == np.ravel(result.rows_read).tolist()


@pytest.mark.parametrize("name", METHODS)
def test_each_row_is_what_solve_gives(name, backend):
    method, problem = METHODS[name], awkward_system(m=12)
    blocks = -(-12 // (method.blocks or 12))
    assert_rows_match_solve(problem, method, blocks, 2, x0=start(3, 11), seed=3, backend=backend)


@pytest.mark.parametrize("name", ["disjoint", "flagged", "by step"])
def test_steps_on_the_wide_kernels(name, wide, cupy):
    method = METHODS[name]
    assert_rows_match_solve(awkward_system(m=7), method, -(-7 // method.blocks), 2, backend="cuda")


def test_every_kind_of_problem(backend):
    stacked, _ = gp.generators.dense(6, 3, batch=3)
    assert_rows_match_solve(stacked, Method(2, "random"), 3, 2, backend=backend)
    with_sets = gp.Problem([[1, 1], [1, -2]], lower=2, sets=[sets.Ball([3, 0], 1)])
    assert_rows_match_solve(with_sets, "kaczmarz", 3, 2, backend=backend)
    assert_rows_match_solve(with_sets, Method(1, "shuffled"), 3, 2, backend=backend, seed=[1, 2, 3])
    geometry = half_turn(3, 6)
    scan = gp.Problem.equalities(geometry, abs(start(2, 18)))
    assert_rows_match_solve(scan, methods.sart(6), 3, 2, backend=backend, dtype="float64")


@pytest.mark.parametrize("order", ["shuffled", "random"])
def test_a_seed_for_each_member(order, backend):
    method = Method(3, order, relaxation=gp.ByStep(lambda k: 1 / (1 + k)))
    for each in (method, Method(3, order)):
        assert_rows_match_solve(awkward_system(m=9), each, 3, 2, seed=range(5), backend=backend)


def test_strings_perturbations_and_members_that_end():
    problem, x0 = awkward_system(), start(4, 11)
    assert_rows_match_solve(problem, Method(4, strings=2), None, x0=x0)
    steering = gp.Perturbation(lambda x: -x, 0.1)
    assert_rows_match_solve(problem, Method(4), 6, x0=x0, perturbation=steering)
    easy, _ = gp.generators.dense(12, 6, batch=20)
    ends = sweeps(easy, methods.kaczmarz(relaxation=1.9), 8).sweeps
    assert ends.min() < ends.max()
    assert_rows_match_solve(easy, methods.kaczmarz(relaxation=1.9), 12, 8)
    flagged = Method(3, flagging=gp.Flagging(0.05), proximity="distance")
    assert_rows_match_solve(easy, flagged, 4, 25, tol=0.05)


@pytest.mark.parametrize("every", [1, 4, 11, 100])
@pytest.mark.parametrize("order", ["cyclic", lambda k: [2, 0, 1, 1][: k % 5]])
def test_steps_against_a_loop_by_hand(order, every):
    rng = np.random.default_rng(0)
    a, b, point = rng.normal(size=(5, 8, 3)), rng.normal(size=(5, 8)), rng.normal(size=(5, 3))
    blocks = [j for k in range(40) for j in (order(k) if callable(order) else range(3))][:25]
    x, read, expected = np.zeros((5, 3)), 0, []
    for block in [None, *blocks]:
        if block is not None:
            rows = slice(3 * block, 3 * block + 3)
            r = b[:, rows] - np.einsum("bij,bj->bi", a[:, rows], x)
            x += ((r / (a[:, rows] ** 2).sum(axis=2))[..., None] * a[:, rows]).mean(axis=1)
            read += r.shape[1]
        violation = abs(np.einsum("bij,bj->bi", a, x) - b).max(axis=1)
        expected.append([violation, np.linalg.norm(x - point, axis=1), [read] * 5, x[:, 0].copy()])
    table = gp.compare(
        gp.Problem.equalities(a, b),
        {"m": Method(3, order)},
        steps=25,
        reference=point,
        every=every,
        quantiles=[0.1, 1],
        measures={"first": lambda x: x[:, 0]},
    ).table
    marks = sorted({*range(0, 25, every), 25})
    assert table["step"].tolist() == marks
    by_quantity = np.array(expected)[marks].swapaxes(0, 1)
    for name, values in zip(
        ["violation", "distance", "rows_read", "first"], by_quantity, strict=True
    ):
        for column, level in (("median", 0.5), ("q10", 0.1), ("q100", 1)):
            assert_close(table[f"{name}_{column}"], np.quantile(values, level, axis=1))


@pytest.mark.parametrize("unit", ["sweeps", "steps"])
def test_own_parts_that_keep_state_are_called_as_in_solve(unit):
    class Shrinking(steps.Step):
        calls = 0

        def move(self, r, half_width, norm, sweep):
            self.calls += 1
            return r / self.calls

    class Drawn(select.Selection):
        def __init__(self):
            self.rng = np.random.default_rng(0)

        def keep(self, proximity):
            return self.rng.random(proximity.shape) < 0.5

    problem, _ = gp.generators.dense(8, 3, kind="equalities")
    for part, kind in {"step": Shrinking, "select": Drawn}.items():
        found = gp.compare(problem, {"m": Method(**{part: kind()})}, **{unit: 3})
        alone = sweeps(problem, Method(**{part: kind()}), 3)
        assert_close(found.values["m"]["violation"][-1], [alone.violation])


def test_methods_in_a_list_or_under_numbers():
    problem = gp.Problem.equalities([[1]], [8])
    listed = gp.compare(problem, ["cav", methods.kaczmarz(relaxation=0.5)], sweeps=1)
    assert list(listed.values) == ["cav", "kaczmarz(relaxation=0.5)"]
    numbered = gp.compare(problem, {w: Method(relaxation=w) for w in (0.25, 1)}, sweeps=1)
    assert numbered.values[0.25]["violation"].tolist() == [[8], [6]]
    assert numbered.table["method"].tolist() == ["0.25", "0.25", "1", "1"]
    assert repr(numbered).splitlines()[2].split()[:2] == ["0.25", "6"]


def test_a_member_that_overflows_is_inf_and_warned_of():
    class Wild(steps.Step):
        def move(self, r, half_width, norm, sweep):
            return np.where(abs(r) > 2, 1e90 * r, r / 2)

    problem = gp.Problem.equalities([[1.0]], [[1], [1], [9]])
    with pytest.warns(UserWarning, match="'wild' diverged and overflowed on 1 of 3"):
        found = gp.compare(
            problem,
            {"wild": Method(step=Wild())},
            sweeps=8,
            reference=[0],
            measures={"x": lambda x: x[:, 0]},
        )
    last = {name: column[-1] for name, column in found.table.items()}
    assert last["violation_median"] == 2**-8 and last["x_median"] == 1 - 2**-8
    assert last["violation_q75"] == last["distance_q75"] == last["x_q75"] == np.inf


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_distances_at_any_scale(scale):
    problem = gp.Problem.equalities(np.eye(2), 0)
    found = gp.compare(problem, {"m": "cav"}, sweeps=0, reference=[3 * scale, 4 * scale])
    assert_close(found.table["distance_median"], [5 * scale])


def test_the_clock_runs_only_for_the_method(monkeypatch):
    now = [0.0]

    def taking(seconds, value):
        now[0] += seconds
        return value

    monkeypatch.setattr("time.perf_counter", lambda: now[0])
    weights = gp.engines.reference.whole_weights
    monkeypatch.setattr(
        "gpuproj.engines.reference.whole_weights", lambda *a: taking(50, weights(*a))
    )
    method = Method(relaxation=lambda k: taking(1, 1.0))
    table = gp.compare(
        awkward_system(),
        {"first": method, "second": method},
        sweeps=2,
        measures={"slow": lambda x: taking(100, 0)},
        backend="numpy",
    ).table
    assert table["seconds"].tolist() == [0, 1, 2, 0, 1, 2] and now[0] == 704


def test_the_table_its_file_and_its_reprs(tmp_path):
    problem = gp.Problem.equalities(np.eye(2), [[8, 4], [16, 8], [0, 0]])
    found = gp.compare(problem, {"a, <b>": "kaczmarz", "mean": "cimmino"}, sweeps=2, backend="cpu")
    found.to_csv(tmp_path / "t.csv")
    with (tmp_path / "t.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == list(found.table)
    assert [row["method"] for row in rows] == ["a, <b>"] * 3 + ["mean"] * 3
    assert [float(row["violation_q75"]) for row in rows] == [12, 0, 0, 12, 6, 3]
    caption, headings, _, mean = repr(found).splitlines()
    assert "after 2 sweeps: medians of 3 members" in caption
    assert headings.split()[:3] == ["method", "violation", "rows_read"]
    assert mean.split()[:3] == ["mean", "2", "4"]
    assert "|a, &lt;b&gt;|0|2|" in re.sub("(<[^>]*>)+", "|", found._repr_html_())
    assert pytest.importorskip("pandas").DataFrame(found.table).shape == (6, 10)


def test_the_plot():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    problem = gp.Problem.equalities(np.eye(2), [[8, 4], [16, 8], [0, 0]])
    found = gp.compare(problem, {"mean": "cimmino"}, steps=2, measures={"x": lambda x: -x[:, 0]})
    left, right = figure.subplots(1, 2)
    assert found.plot(left) is left and left.get_yscale() == "log" and len(left.collections) == 1
    assert left.lines[0].get_xydata().tolist() == [[0, 8], [1, 4], [2, 2]]
    found.plot(right, quantity="x", against="rows_read")
    assert right.lines[0].get_xydata().tolist() == [[0, 0], [2, -4], [4, -6]]
    assert right.get_yscale() == "linear"


def test_each_of_many_methods_can_be_told_in_the_plot():
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    many = {f"_{k}": Method(relaxation=k / 10) for k in range(1, 14)}
    gp.compare(gp.Problem.equalities([[1]], [8]), many, sweeps=1).plot(ax)
    assert [text.get_text().strip() for text in ax.get_legend().get_texts()] == list(many)
    assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines}) == 13


@pytest.mark.filterwarnings("ignore:.*diverged", "error::RuntimeWarning")
def test_a_method_that_diverges_leaves_the_plot_by_the_top():
    class Wild(steps.Step):
        def move(self, r, half_width, norm, sweep):
            return 1001 * r

    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    both = {"wild": Method(step=Wild()), "tame": Method(relaxation=0.1)}
    gp.compare(gp.Problem.equalities([[1]], [[1], [2]]), both, sweeps=110).plot(ax)
    ax.figure.draw_without_rendering()
    low, high = ax.get_ylim()
    assert 1e-7 < low < 0.9**110 and high == 1.75e6 < ax.lines[0].get_ydata()[-1] < np.inf


def test_refusals_of_a_plot():
    found = gp.compare(awkward_system(), ["cav"], sweeps=1)
    with pytest.raises(gp.InputError, match="quantity="):
        found.plot("violation")
    with pytest.raises(gp.InputError, match="give compare a reference"):
        found.plot(quantity="distance")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": None}, "either sweeps=K or steps=K"),
        ({"sweeps": 1}, "either sweeps=K or steps=K"),
        ({"steps": -1}, "steps must be a whole number"),
        ({"steps": 10**15}, "measure less often"),
        ({"every": 0}, "every must be"),
        ({"methods": "cav"}, "a dict with a name"),
        ({"methods": ["cav", methods.cav()]}, "two methods are called 'cav'"),
        ({"methods": {}}, "a dict with a name"),
        ({"methods": {"m": "auto"}}, "neither sweeps nor steps"),
        ({"methods": {"m": "cva"}}, "did you mean 'cav'"),
        ({"methods": {"m": Method(2, strings=2)}}, "compare by sweeps"),
        ({"methods": {"m": Method(weights=[1, 2])}}, r"methods\['m'\]: weights has 2"),
        ({"methods": {"m": Method(2, lambda k: [])}}, "has no step 1"),
        ({"reference": np.zeros(3)}, "reference has shape"),
        ({"reference": np.zeros((3, 11))}, "3 points, for 2 members"),
        ({"reference": np.full(11, np.nan)}, "must be finite"),
        ({"quantiles": [25]}, "from 0 to 1"),
        ({"measures": {"violation": sum}}, "another name"),
        ({"measures": {"f": np.sum}}, "one number for each of the 2"),
        ({"measures": {"f": lambda x: x[:, 0] * np.nan}}, "NaN at step 0"),
        ({"x0": np.zeros((0, 11))}, "nothing to compare"),
    ],
)
def test_refusals(arguments, message):
    usual = {"methods": {"m": "cav"}, "steps": 2, "x0": start(2, 11)}
    with pytest.raises(gp.InputError, match=message):
        gp.compare(awkward_system(), **usual | arguments)
