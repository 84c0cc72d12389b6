"""`fit` on noisy equalities, against SciPy's ``lsqr`` and, with a box, its ``lsq_linear``."""

from bisect import bisect_left
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import lsqr

import gpuproj as gp

from .core import Case, Timing, agree, made_once, timed

# The relative distances from our residual at which lsqr is stopped. fit itself goes on to about
# eleven digits, since it cannot know that A is well-conditioned.
SAME, NEAR = 1e-9, 1e-6
NOISE = 0.01
BOX = (0, 1)

Make = Callable[[], Any]


def random_rows(m: int, n: int) -> Any:
    return gp.generators.sparse(m, n, 20, kind="equalities")[0].A.copy()


def in_mixed_units(m: int, n: int) -> Any:
    """The columns' sizes span two decades."""
    sizes = 10 ** np.random.default_rng(0).uniform(-1, 1, n)
    return sparse.csr_array(random_rows(m, n) @ sparse.diags(sizes))


def rank_deficient(m: int, n: int) -> Any:
    """A tenth of the columns repeat others."""
    a = random_rows(m, n - n // 10)
    return sparse.csr_array(sparse.hstack([a, a[:, : n // 10]]))


def dense(m: int, n: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=(m, n))


def scan(size: int) -> Any:
    angles = np.linspace(0, np.pi, 3 * size, endpoint=False)
    return gp.tomo.ParallelBeam(angles, size * 3 // 2, size).matrix(np.float64).copy()


def measured(make: Make) -> tuple[Any, np.ndarray]:
    """A, and noisy data of an x that has a third of its entries on the bounds."""
    a, rng = make(), np.random.default_rng(1)
    exact = a @ rng.uniform(-0.25, 1.25, a.shape[1]).clip(*BOX)
    return a, exact + NOISE * exact.std() * rng.normal(size=len(exact))


def fitted(a: Any, b: np.ndarray, bounds: Any, backend: str = "cpu") -> gp.Result:
    return gp.fit(gp.Problem.equalities(a, b, bounds=bounds), backend=backend)


def ours(make: Make, bounds: Any, backend: str) -> Timing:
    a, b = measured(make)
    seconds, result, _ = timed(partial(fitted, a, b, bounds, backend), 3)
    return Timing(seconds, b - a @ result.x, {"sweeps": result.sweeps})


def _lsqr(a: Any, b: np.ndarray, iterations: int) -> np.ndarray:
    return lsqr(a, b, atol=0, btol=0, conlim=0, iter_lim=iterations)[0]


def fewest_iterations(make: Make, same: float) -> int:
    """Those that bring lsqr's residual so near to ours, to within 3%."""
    a, b = measured(make)
    wanted = b - a @ fitted(a, b, None).x

    def is_enough(iterations: int) -> bool:
        return agree(same)(b - a @ _lsqr(a, b, iterations), wanted)

    most = next(2**power for power in range(3, 14) if is_enough(2**power))
    choices = range(most // 2, most + 1, max(most // 64, 1))
    return choices[bisect_left(choices, True, key=is_enough)]


def by_lsqr(make: Make, same: float) -> Callable[[], Timing]:
    """It is told how many iterations to make."""
    fewest = made_once(partial(fewest_iterations, make, same))

    def contender() -> Timing:
        (a, b), iterations = measured(make), fewest()
        run = partial(_lsqr, a, b, iterations)
        seconds, x, _ = timed(run)
        if seconds < 1:
            seconds = min(seconds, timed(run, 2).seconds)
        return Timing(seconds, b - a @ x, {"iterations": iterations})

    return contender


def by_lsq_linear(make: Make, **options: Any) -> Timing:
    a, b = measured(make)
    seconds, result, _ = timed(partial(lsq_linear, a, b, BOX, **options))
    return Timing(seconds, b - a @ result.x)


def fits_no_better(theirs: np.ndarray, our_residual: np.ndarray) -> bool:
    """The peer may stop short of our misfit, by up to 1%."""
    return bool(1 - NEAR**2 <= np.linalg.norm(theirs) / np.linalg.norm(our_residual) <= 1.01)


def contenders(make: Make, bounds: Any) -> dict[str, Callable[[], Timing]]:
    return {
        "gpuproj": partial(ours, make, bounds, "cpu"),
        "gpuproj, GPU": partial(ours, make, bounds, "cuda"),
    }


def free_case(title: str, make: Make) -> Case:
    return Case(
        f"a fit, {title}",
        contenders(make, None)
        | {"lsqr": by_lsqr(make, SAME), "lsqr, six digits": by_lsqr(make, NEAR)},
        agree(NEAR),
        {"lsqr": 1.5},
    )


def boxed_case(title: str, make: Make, **peers: dict[str, Any]) -> Case:
    """``peers`` are further settings of ``lsq_linear``, which may suit the system better."""
    settings = {"lsq_linear": {}} | {f"lsq_linear, {name}": own for name, own in peers.items()}
    theirs = {name: partial(by_lsq_linear, make, **own) for name, own in settings.items()}
    return Case(
        f"a fit in a box, {title}",
        contenders(make, BOX) | theirs,
        fits_no_better,
        dict.fromkeys(theirs, 10),
    )


CASES = {
    "fit": free_case("200,000 x 40,000, 20 a row", partial(random_rows, 200_000, 40_000)),
    "fit-small": free_case("20,000 x 4,000, 20 a row", partial(random_rows, 20_000, 4_000)),
    "fit-units": free_case("50,000 x 10,000, mixed units", partial(in_mixed_units, 50_000, 10_000)),
    "fit-rank": free_case(
        "100,000 x 20,000 of rank 18,000", partial(rank_deficient, 100_000, 20_000)
    ),
    "fit-dense": free_case("dense 10,000 x 500", partial(dense, 10_000, 500)),
    "fit-scan": free_case("a 48 x 48 scan as CSR", partial(scan, 48)),
    "fit-box": boxed_case("20,000 x 4,000, 20 a row", partial(random_rows, 20_000, 4_000)),
    "fit-box-dense": boxed_case(
        "dense 3,000 x 300", partial(dense, 3_000, 300), bvls={"method": "bvls"}
    ),
    "fit-box-scan": boxed_case("a 32 x 32 scan as CSR", partial(scan, 32)),
}
