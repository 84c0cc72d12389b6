"""SIRT sweeps on plain float32 CSR, against MKL's bare products and ASTRA."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import sparse

import gpuproj as gp

from .ceilings import with_shares
from .core import Case, Timing, agree, per, per_solved_sweep, per_sweep, timed
from .scans import astra_sirt, half_turn

System = Callable[[], tuple[Any, np.ndarray]]  # makes A and one member's b

_one_geometry = cache(half_turn)  # so that two cases share ASTRA's measurement


def scan(size: int, views: int) -> tuple[Any, np.ndarray]:
    geometry = half_turn(size, views)
    return geometry.matrix(), gp.tomo.project_phantom(geometry).ravel()


def random_rows() -> tuple[Any, np.ndarray]:
    problem = gp.generators.sparse(200_000, 40_000, 20, kind="equalities", consistent=False)[0]
    return sparse.csr_array(problem.A, dtype=np.float32), problem.upper


def weights(a: Any) -> list[np.ndarray]:
    """Of the rows and of the columns, each as a column."""
    return [np.float32(1) / abs(a).sum(axis).clip(1e-6)[:, None] for axis in (1, 0)]


def ours(system: System, members: int, backend: str = "cpu") -> Timing:
    a, b = system()
    problem = gp.Problem.equalities(a, np.tile(b, (members, 1)))
    sweeps = 40 if members == 1 or backend == "cuda" else 12
    repeats = 2 if a.nnz > 5e7 else 3  # there, each solve takes seconds to make its tiles
    timing = per_solved_sweep(problem, "sirt", sweeps, repeats, backend)
    return with_shares(timing, a, members) if backend == "cpu" else timing


def mkl_products(system: System, members: int) -> Timing:
    """Only the two products are timed. The rest of a sweep is done once, for the answer."""
    from .mkl_peer import Product, aligned_zeros

    a, b = system()
    forward, backward = Product(a.sorted_indices(), members), Product(a.T.tocsr(), members)
    y, x = (aligned_zeros(size, members) for size in a.shape)
    row_weights, column_weights = weights(a)
    weighted = aligned_zeros(*y.shape)
    weighted[:] = row_weights * b[:, None]
    sweeps = 40 if members == 1 else 12

    def run() -> None:
        for _ in range(sweeps):
            backward(weighted, x)
            forward(x, y)

    seconds = timed(run, 3).seconds
    return Timing(seconds / sweeps / members, (column_weights * x)[:, -1])


def cusparse_loop(system: System, members: int) -> Timing:
    import cupy
    from cupyx.scipy.sparse import csr_matrix

    host, one_b = system()
    a, transpose = csr_matrix(host.sorted_indices()), csr_matrix(host.T.tocsr())
    b = cupy.asarray(np.tile(one_b[:, None], members), "f4")
    row_weights, column_weights = map(cupy.asarray, weights(host))

    def run(sweeps: int) -> np.ndarray:
        x = cupy.zeros((a.shape[1], members), "f4")
        for _ in range(sweeps):
            x += column_weights * (transpose @ (row_weights * (b - a @ x)))
        return x[:, -1].get()

    timing = per_sweep(run, 40)
    return timing._replace(seconds=timing.seconds / members)


def case(name: str, system: System, members: int, targets: dict[str, float]) -> Case:
    contenders = {
        "gpuproj": partial(ours, system, members),
        "gpuproj, GPU": partial(ours, system, members, "cuda"),
        "cuSPARSE loop, GPU": partial(cusparse_loop, system, members),
    }
    if "MKL" in targets:
        contenders["MKL"] = partial(mkl_products, system, members)
    title = f"SIRT sweep, {name}, float32 CSR, {per('member', members)}"
    return Case(title, contenders, agree(1e-4), targets, rounds=3 if "MKL" in targets else 1)


def scan_case(size: int, views: int, members: int, targets: dict[str, float]) -> Case:
    made = case(f"{size} x {size}, {views} views", partial(scan, size, views), members, targets)
    made.contenders |= astra_sirt(_one_geometry(size, views), 1024 // size)
    made.check = agree(0.02)  # ASTRA's GPU code interpolates, and so has another A
    return made


_RANDOM = "random 200,000 x 40,000, 20 a row"

CASES = {
    "sirt-256": scan_case(256, 180, 1, {"MKL": 1, "ASTRA": 12}),
    "sirt-256-batch": scan_case(256, 180, 32, {"MKL": 2.5, "ASTRA": 90}),
    "sirt-512-batch": scan_case(512, 360, 32, {"ASTRA": 40}),
    "sirt-random": case(_RANDOM, random_rows, 1, {"MKL": 1}),
    "sirt-random-batch": case(_RANDOM, random_rows, 32, {"MKL": 2.5}),
}
