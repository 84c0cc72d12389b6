"""`nearest`, against hand-worked points, an active-set QP solver, and answers that were planted."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import nnls
from scipy.sparse.linalg import aslinearoperator

import gpuproj as gp
from gpuproj import sets

from ..cli.running import gpuproj, refused
from ..conftest import need
from ..helpers import assert_close, awkward_system, half_turn, start, violation

TRIANGLE = gp.Problem([[1, 1]], upper=1, bounds=(0, None))
ON_HOST = pytest.mark.parametrize("backend", ["numpy", "cpu"])


def inequalities(problem):
    """G x <= h."""
    a, n = sparse.csr_array(problem.A).toarray().astype(float), problem.shape[1]
    low, high = problem.bounds or (np.full(n, -np.inf), np.full(n, np.inf))
    g = np.vstack([a, -a, np.eye(n), -np.eye(n)])
    h = np.concatenate([problem.upper, -problem.lower, high, -low])
    return g[h < np.inf], h[h < np.inf]


def least_distance(problem, point):
    """Lawson and Hanson's way, through non-negative least squares."""
    g, h = inequalities(problem)
    matrix, last = np.vstack([-g.T, g @ point - h]), np.eye(len(point) + 1)[-1]
    r = matrix @ nnls(matrix, last, maxiter=10**5)[0] - last
    return point - r[:-1] / r[-1]


def planted(a, seed=0, share=0.3, far=1.0):
    """A problem, a point and its answer, from chosen multipliers. Some rows only touch."""
    rng, (m, n) = np.random.default_rng(seed), a.shape
    x, norms = rng.normal(size=n), np.sqrt(sparse.csr_array(a).power(2).sum(axis=1))
    sides, faces = (rng.choice([-1, 0, 1], k, p=[share / 2, 1 - share, share / 2]) for k in (m, n))
    y = sides * rng.random(m) * (rng.random(m) < 0.9) / norms
    lower, upper = (a @ x + s * norms * rng.random(m) * (sides != s) for s in (-1, 1))
    bounds = tuple(x + s * rng.random(n) * (faces != s) for s in (-1, 1))
    point = x + far * (a.T @ y + faces * rng.random(n))
    return gp.Problem(a, lower, upper, bounds=bounds), point, x


def assert_nearest(result, expected, within=1e-6):
    assert np.all(result.success), result
    assert np.all(result.status == "feasible")
    assert abs(result.x - expected).max() <= within


def test_a_triangle_by_hand(backend):
    result = gp.nearest(TRIANGLE, [[1, 1], [3, 1], [-2, -1], [0.2, 0.3]], backend=backend)
    assert_nearest(result, [[0.5, 0.5], [1, 0], [0, 0], [0.2, 0.3]], 1e-9)
    assert result.backend == backend
    assert result.x[3].tolist() == [0.2, 0.3]
    assert [len(history) for history in result.history] == result.sweeps.tolist()


def test_the_box_is_not_just_applied_first(backend):
    """From (0, 2), the clipped point, the answer would be (0.5, 1.5)."""
    problem = gp.Problem([[1, -1]], lower=-1, bounds=(0, None))
    assert_nearest(gp.nearest(problem, [-3, 2], backend=backend), [0, 1])


@ON_HOST
@pytest.mark.parametrize("seed", range(8))
def test_it_agrees_with_an_active_set_solver(backend, seed):
    problem, points = awkward_system(seed), 10.0 ** (seed % 3 - 1) * start(3, 11, seed=seed)
    result = gp.nearest(problem, points, backend=backend)
    assert_nearest(result, [least_distance(problem, point) for point in points])
    assert_close(result.violation + 1, [violation(problem, x) + 1 for x in result.x], 1e-14)


def test_it_agrees_with_osqp():
    osqp = pytest.importorskip("osqp")
    problem, inside = gp.generators.sparse(400, 100, 6)
    points, solver = inside + start(4, 100), osqp.OSQP()
    limits = sparse.csc_matrix(problem.A), problem.lower, problem.upper
    accuracy = {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iter": 10**6, "verbose": False}
    solver.setup(sparse.eye(100, format="csc"), np.zeros(100), *limits, **accuracy)
    for point, result in zip(points, gp.nearest(problem, points), strict=True):
        solver.update(q=-point)
        assert_nearest(result, solver.solve(raise_error=True).x)


@pytest.mark.parametrize("members", [1, 3, 11])
@pytest.mark.parametrize("form", ["sparse", "dense", "float32", "stacked", "own limits"])
@pytest.mark.parametrize("name", ["cpu", "cuda"])
def test_the_compiled_sweeps_are_the_reference(name, form, members):
    backend = need(name)
    problem, points = awkward_system(), start(members, 11)
    a, widths = problem.A, np.random.default_rng(0).random((members, 1))

    def with_rows(a):
        return gp.Problem(a, problem.lower, problem.upper, bounds=problem.bounds)

    problem = {
        "sparse": lambda: problem,
        "dense": lambda: with_rows(a.toarray()),
        "float32": lambda: with_rows(a.astype(np.float32)),
        "stacked": lambda: with_rows([a * (1 + width) for width in widths[:, 0]]),
        "own limits": lambda: problem.replace(
            upper=problem.upper + widths, bounds=(-1 - widths * np.ones(11), 2)
        ),
    }[form]()
    options = {"max_sweeps": 3 if backend == "cuda" else 40, "tol": 0, "dtype": "float64"}
    found, expected = (
        gp.nearest(problem, points, backend=b, **options) for b in (backend, "numpy")
    )
    assert_close(found.x, expected.x, 1e-9)
    assert_close(found.residuals[-1], expected.residuals[-1], 1e-9)
    assert_close(found.history[0], expected.history[0], 1e-9)


@pytest.mark.parametrize("members", [1, 5, 40])
def test_threads_share_rows_or_members(members):
    problem, point, x = planted(gp.generators.sparse(5000, 3000, 20)[0].A, share=0.1)
    points = x + (point - x) * np.linspace(1, 2, members)[:, None]
    assert_nearest(gp.nearest(problem, points, threads=3, backend="cpu"), x)


@ON_HOST
@pytest.mark.parametrize("seed", range(12))
def test_rows_and_columns_of_unlike_sizes(backend, seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(2, 60, 2)
    a = rng.normal(size=(m, n)) * 10 ** rng.uniform(-3, 3, (m, 1)) * 10 ** rng.uniform(-2, 2, n)
    problem, point, x = planted(a, seed, far=10.0 ** (seed % 4 - 1))
    assert_nearest(gp.nearest(problem, point, backend=backend), x)


@ON_HOST
@pytest.mark.parametrize("slope", [1e-2, 1e-4, 1e-6])
def test_the_tip_of_a_thin_wedge(backend, slope):
    """Points far from the tip miss the rows by very little."""
    wedge = gp.Problem([[slope, 1], [slope, -1]], upper=0)
    result = gp.nearest(wedge, [0.5, 0.3], backend=backend)
    assert_nearest(result, [0, 0])


@ON_HOST
@pytest.mark.parametrize("size", [1e-3, 1e6])
def test_points_of_any_size(backend, size):
    problem, point = awkward_system(), start(11)
    scaled = gp.Problem(problem.A, size * problem.lower, size * problem.upper)
    expected = size * least_distance(problem.replace(bounds=None), point)
    assert_nearest(gp.nearest(scaled, size * point, backend=backend), expected)


@ON_HOST
def test_equalities_that_disagree_by_rounding(backend):
    rng = np.random.default_rng(0)
    a, point = rng.normal(size=(30, 6)) @ rng.normal(size=(6, 12)), start(12)
    b = (a @ rng.normal(size=12)).round(7)
    expected = point + np.linalg.pinv(a, 1e-10) @ (b - a @ point)
    assert_nearest(gp.nearest(gp.Problem.equalities(a, b), point, backend=backend), expected)


@pytest.mark.parametrize("name", ["afiro", "agg", "bandm", "boeing1", "e226", "forplan", "pilot4"])
@pytest.mark.filterwarnings("ignore:.*relaxed")
def test_netlib_points_meet_the_optimality_conditions(data, name):
    """The way back to the point is a non-negative sum of the normals of the rows that x touches."""
    problem = gp.io.read_problem(data / f"netlib/feasible/{name}.mps.gz")
    point = 5 * start(problem.shape[1])
    result, (g, h) = gp.nearest(problem, point), inequalities(problem)
    assert result.success
    assert violation(problem, result.x) <= 1e-6
    norms = np.linalg.norm(g, axis=1)
    touches = (h - g @ result.x <= 1e-7 * norms) & (norms > 0)
    assert nnls((g[touches] / norms[touches, None]).T, point - result.x, maxiter=10**5)[1] <= 1e-6


@pytest.mark.parametrize("form", ["operator", "geometry", "source"])
def test_any_kind_of_a(form):
    geometry = half_turn(3, 8)
    a = sparse.csr_array(geometry.matrix(np.float64))
    b, point = a @ np.full(64, 0.5), start(64)
    expected = least_distance(gp.Problem.slabs(a, b, 0.1, bounds=(0, 1)), point)

    class Rows(gp.RowSource):
        shape = a.shape

        def row_sizes(self):
            return np.diff(a.indptr)

        def read(self, rows):
            return a[rows]

    given = {
        "operator": lambda: aslinearoperator(a),
        "geometry": lambda: geometry,
        "source": Rows,
    }
    problem = gp.Problem.slabs(given[form](), b, 0.1, bounds=(0, 1))
    assert_nearest(gp.nearest(problem, point, dtype="float64"), expected)


def test_the_corner_of_a_lens(backend):
    lens = gp.Problem.intersection([sets.Ball([-3, 0], 5), sets.Ball([3, 0], 5)])
    assert_nearest(gp.nearest(lens, [[0.5, 9], [7, 0]], backend=backend), [[0, 4], [2, 0]])


@ON_HOST
def test_sets_give_what_their_rows_would(backend):
    problem, points = awkward_system(), start(4, 11)
    inside = least_distance(problem, np.zeros(11))
    normal, low = start(11, seed=5), inside[[2, 6]] - 0.1
    convex = [
        sets.HalfSpace(normal, normal @ inside + 0.01),
        sets.OnCoordinates(sets.Box(low, None), [2, 6]),
        sets.Projector(lambda x: np.minimum(x, inside + 0.3)),
    ]
    rows = sparse.vstack([problem.A, sparse.csr_array([normal]), sparse.eye_array(11)])
    lows = np.full(12, -np.inf)
    lows[[3, 7]] = low
    highs = np.append(normal @ inside + 0.01, inside + 0.3)
    limits = np.append(problem.lower, lows), np.append(problem.upper, highs)
    with_sets = gp.Problem(
        problem.A, problem.lower, problem.upper, bounds=problem.bounds, sets=convex
    )
    as_rows = gp.Problem(rows, *limits, bounds=problem.bounds)
    result = gp.nearest(with_sets, points, backend=backend)
    assert_nearest(result, [least_distance(as_rows, point) for point in points])


def test_a_ball_cut_by_a_row():
    problem = gp.Problem([[1, 0]], lower=3, sets=[sets.Enlargement(sets.Ball([0, 0], 2), 3)])
    assert_nearest(gp.nearest(problem, [-1, 8]), [3, 4])


@ON_HOST
def test_no_feasible_point_comes_with_a_proof(backend):
    problem = gp.generators.sparse(60, 20, 5, consistent=False)[0]
    result = gp.nearest(problem, start(3, 20), backend=backend)
    assert (result.status == "infeasible").all()
    assert not result.success.any()
    assert gp.check_certificate(problem, result.certificate).all()


@ON_HOST
def test_only_some_members_are_infeasible(backend):
    problem = gp.Problem([[1, 1], [0, 0]], [[1, -1], [3, -1], [1, 1]], 5, bounds=(0, 1))
    result = gp.nearest(problem, [0, 0], backend=backend)
    assert result.status.tolist() == ["feasible", "infeasible", "infeasible"]
    assert_nearest(result[0], [0.5, 0.5])
    assert gp.check_certificate(problem, result.certificate).tolist() == [False, True, True]


def test_sets_that_do_not_meet():
    result = gp.nearest(
        gp.Problem.intersection([sets.Ball([0, 0], 1), sets.Ball([3, 0], 1)]), [1, 5]
    )
    assert result.status == "stalled"
    assert "probably infeasible" in result.message


def test_a_feasible_point_that_is_not_yet_the_nearest_is_no_success():
    problem, points = awkward_system(), start(200, 11)
    loose = {"tol": 0.5, "max_sweeps": 8}
    result = gp.nearest(problem, points, **loose)
    is_early = (result.violation <= 0.5) & (result.sweeps == 8)
    assert is_early.any()
    assert (result.status[is_early] == "limit").all()
    assert "x0" not in result.message[is_early][0]


def test_float32_says_when_it_cannot_hold_the_answer():
    problem = gp.Problem.equalities(np.float32([[3e4, 7e4]]), [1e5])
    assert "float64" in gp.nearest(problem, [0.3, 0]).message
    assert gp.nearest(problem, [0.3, 0], tol=0.1).x.dtype == np.float32
    assert gp.nearest(problem, [0.3, 0], dtype="float64").success


def test_empty_problems():
    no_rows = gp.Problem(np.empty((0, 2)), bounds=(0, 1))
    assert_nearest(gp.nearest(no_rows, [3, -1]), [1, 0], 0)
    assert len(gp.nearest(TRIANGLE, np.empty((0, 2)))) == 0
    assert gp.nearest(gp.Problem(np.empty((1, 0)), lower=1), []).status == "infeasible"
    assert gp.nearest(gp.Problem(np.empty((1, 0)), upper=1), []).success


def test_overflow_is_reported():
    result = gp.nearest(gp.Problem([[1e10, 1e10], [1, -1]], upper=0), [1e300, 1e299])
    assert not result.success
    assert np.isfinite(result.x).all()


@ON_HOST
def test_a_checkpoint_resumes_exactly(backend, tmp_path):
    problem, point, path = awkward_system(), start(11), tmp_path / "state"
    whole = gp.nearest(problem, point, backend=backend)
    first = gp.nearest(problem, point, backend=backend, checkpoint=path, max_sweeps=70)
    assert first.status == "limit"
    resumed = gp.nearest(problem, point, backend=backend, checkpoint=path)
    assert (resumed.sweeps, resumed.x.tolist()) == (whole.sweeps, whole.x.tolist())
    with pytest.raises(gp.InputError, match="another point"):
        gp.nearest(problem, point + 1, checkpoint=path)
    with pytest.raises(gp.InputError, match="nearest point, not a solve"):
        gp.solve(problem, x0=point, checkpoint=path)


def test_a_callback_sees_each_sweep_and_can_stop():
    seen = []
    watch = lambda progress: seen.append(progress.violation) or progress.sweeps == 5  # noqa: E731
    result = gp.nearest(awkward_system(), start(11), callback=watch)
    assert (result.status, len(seen), seen[-1]) == ("stopped", 5, result.violation)


@pytest.mark.parametrize(
    ("problem", "point", "options", "cause"),
    [
        (TRIANGLE, [1, 2, 3], {}, r"point has shape \(3,\), but A has 2 columns"),
        (TRIANGLE, [1, np.nan], {}, r"point\[1\]"),
        (TRIANGLE, None, {}, "point"),
        (TRIANGLE.replace(upper=[[1], [2]]), np.ones((3, 2)), {}, "point"),
        (gp.Problem.intersection([sets.Sublevel(sum, np.ones_like)], 2), [1, 1], {}, "Projector"),
        (TRIANGLE, [1, 1], {"perturbation": gp.Perturbation(np.negative)}, "perturbation"),
    ],
)
def test_bad_input_is_named(problem, point, options, cause):
    with pytest.raises(gp.InputError, match=cause):
        gp.nearest(problem, point, **options)


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = "Minimize\n obj: a\nSubject To\n sum: a + b <= 1\nEnd\n"
    (tmp_path / "m.lp").write_text(model)
    (tmp_path / "z.csv").write_text("b,1\na,3\n")
    gpuproj("solve", "m.lp", "--nearest", "z.csv", "-o", "x.npy")
    assert_close(np.load("x.npy"), [1, 0], 1e-9)
    np.save("z.npy", [[1, 1], [3, 1], [0, 0]])
    assert (
        "member 2: feasible" in gpuproj("solve", "m.lp", "--nearest", "z.npy", "-o", "x.npy").output
    )
    assert_close(np.load("x.npy"), [[0.5, 0.5], [1, 0], [0, 0]], 1e-9)
    assert "infeasible" in gpuproj("solve", "m.lp", "--nearest", 0, "--low", 1, code=3).output
    np.save("z.npy", np.ones((2, 3)))
    assert "z.npy: the array has shape (2, 3)" in refused("solve", "m.lp", "--nearest", "z.npy")
    (tmp_path / "z.csv").write_text("1,1\n3,1\n0.5,7\n")
    assert "give a .npy file" in refused("solve", "m.lp", "--nearest", "z.csv")
    for other in (["--fit"], ["--x0", 0], ["--method", "cav"]):
        assert f"--nearest or {other[0]}" in refused("solve", "m.lp", "--nearest", 0, *other)
