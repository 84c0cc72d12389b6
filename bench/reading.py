"""Reading model files, against HiGHS.

Both read the same uncompressed copies. gpuproj's time includes the checks that make a `Problem`;
HiGHS's ends when it holds the model, before any array reaches Python.
"""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import gpuproj as gp
from gpuproj.io.text import read_bytes

from .core import Case, Timing, data, made_once, timed

Sizes = tuple[int, int, int]  # rows, columns and nonzeros


def ours(path: Path) -> Sizes:
    with warnings.catch_warnings(action="ignore"):  # of relaxed integers
        problem = gp.io.read_problem(path)
    return (*problem.shape, problem.A.nnz)


def in_highs(path: Path) -> Any:
    import highspy

    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(path))
    return solver


def highs(path: Path) -> Sizes:
    solver = in_highs(path)
    return solver.getNumRow(), solver.getNumCol(), solver.getNumNz()


def _plain_copy(source: Path, folder: Path, suffix: str) -> Path:
    """An LP file is as HiGHS writes it, with names that the format allows."""
    path = folder / "model.mps"
    path.write_bytes(read_bytes(source))
    if suffix == ".mps":
        return path
    solver = in_highs(path)
    model = solver.getLp()
    model.col_names_ = [f"x{j}" for j in range(model.num_col_)]
    model.row_names_ = [f"r{i}" for i in range(model.num_row_)]
    solver.passModel(model)
    solver.writeModel(str(path.with_suffix(suffix)))
    return path.with_suffix(suffix)


def plain_texts(collection: str, suffix: str) -> list[bytes]:
    sources = sorted(data().glob(f"{collection}/*/*.mps*"))
    with tempfile.TemporaryDirectory() as folder:
        return [_plain_copy(source, Path(folder), suffix).read_bytes() for source in sources]


def reading(
    read: Callable[[Path], Sizes], texts: Callable[[], list[bytes]], suffix: str, repeats: int
) -> Timing:
    timings = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"model{suffix}")
        for text in texts():
            path.write_bytes(text)
            timings.append(timed(partial(read, path), repeats))
    seconds = [timing.seconds for timing in timings]
    sizes = [timing.answer for timing in timings]
    return Timing(geometric_mean(seconds), sizes, {"seconds in all": sum(seconds)})


def case(collection: str, suffix: str, repeats: int) -> Case:
    texts = made_once(partial(plain_texts, collection, suffix))
    return Case(
        f"reading the files of `{collection}`, as {suffix[1:].upper()}",
        {
            name: partial(reading, read, texts, suffix, repeats)
            for name, read in (("gpuproj", ours), ("HiGHS", highs))
        },
        lambda sizes, our_sizes: sizes == our_sizes,
        {"HiGHS": 0.5},
        needs_data=True,
    )


CASES = {
    "read-models": case("models", ".mps", 2),
    "read-models-lp": case("models", ".lp", 2),
    "read-netlib": case("netlib", ".mps", 50),
    "read-netlib-lp": case("netlib", ".lp", 50),
}
