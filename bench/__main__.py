"""python -m bench [NAME ...] [-o DIR]: time gpuproj and its peers; write JSON and a plot.

Each contender runs in a process of its own, on two threads. The contenders take turns for several
rounds and keep their best, so that a busy moment of the machine hits them alike.
"""

import argparse
import json
import math
import os
import pickle
import platform
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path
from typing import Any

from gpuproj.engines import choose

from . import (
    batches,
    cones,
    costs,
    crowding,
    fitting,
    models,
    projectors,
    quality,
    reading,
    scans,
    sirt,
    systems,
)
from .core import THREADS, Case, Timing

CASES = {
    name: case
    for module in (
        sirt,
        scans,
        projectors,
        quality,
        cones,
        systems,
        fitting,
        models,
        batches,
        crowding,
        costs,
        reading,
    )
    for name, case in module.CASES.items()
}


def in_a_process(name: str, contender: str) -> Timing:
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(THREADS))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "timing")
        command = [sys.executable, "-m", "bench", name, "--one", contender, "-o", path]
        done = subprocess.run(command, env=os.environ | threads, stdout=subprocess.DEVNULL)
        if done.returncode:  # it has printed why; the other contenders still count
            return Timing(math.nan)
        return pickle.loads(path.read_bytes())


def run_case(name: str, case: Case, has_gpu: bool) -> dict[str, Any]:
    names = [contender for contender in case.contenders if has_gpu or "GPU" not in contender]
    rounds = [[in_a_process(name, contender) for contender in names] for _ in range(case.rounds)]
    best = [min(timings, key=lambda t: t.seconds) for timings in zip(*rounds, strict=True)]
    print(case.title)
    rows = {}
    for contender, timing in zip(names, best, strict=True):
        ratio, target = timing.seconds / best[0].seconds, case.targets.get(contender)
        ran, facts = not math.isnan(ratio), timing.facts or {}
        right = ran and case.check(timing.answer, best[0].answer)
        rows[contender] = {"seconds": timing.seconds, "ratio": ratio, "target": target}
        rows[contender] |= {"right": right, **facts}
        notes = [f"target {target:g}: {'met' if ratio >= target else 'MISSED'}"] if target else []
        notes += ["WRONG ANSWER" if ran else "FAILED"] * (not right) + [
            f"{k} {v:.4g}" for k, v in facts.items()
        ]
        print(
            f"  {contender:34}{timing.seconds:10.3g} s {ratio:8.3g} x  {', '.join(notes)}",
            flush=True,
        )
    return {"title": case.title, "contenders": rows}


def plot(results: dict[str, Any], path: Path) -> None:
    from matplotlib.figure import Figure

    rows = [
        (f"{name}: {contender}", row)
        for name, result in results.items()
        for contender, row in result["contenders"].items()
        if row["target"] or "GPU" in contender
    ]
    figure = Figure((9, 1 + 0.3 * len(rows)), layout="constrained")
    panel = figure.subplots()
    colours = ["C0" if row["ratio"] >= (row["target"] or 0) else "C1" for _, row in rows]
    bars = panel.barh(
        [label for label, _ in rows], [row["ratio"] for _, row in rows], color=colours
    )
    panel.bar_label(bars, fmt=" %.3g", fontsize="small")
    panel.plot([row["target"] for _, row in rows], range(len(rows)), "k|", markersize=14)
    panel.set_xscale("log" if rows else "linear")
    panel.set(xlabel="the peer's time over gpuproj's on the CPU; | marks the target")
    panel.invert_yaxis()
    figure.savefig(path, dpi=80)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(CASES))
    parser.add_argument("-o", "--output", type=Path, default=Path("out"))
    parser.add_argument("--one", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.names) - set(CASES):
        parser.error(f"unknown {', '.join(unknown)}; choose from {', '.join(CASES)}")
    if options.one:
        timing = CASES[options.names[0]].contenders[options.one]()
        options.output.write_bytes(pickle.dumps(timing))
        return 0

    has_gpu, results = not choose.obstacle("cuda"), {}
    for name in options.names or CASES:
        if CASES[name].needs_data and "GPUPROJ_DATA" not in os.environ:
            print(f"{name} is skipped: it needs GPUPROJ_DATA")
        else:
            results[name] = run_case(name, CASES[name], has_gpu)
    packages = (
        "gpuproj",
        "numpy",
        "scipy",
        "mkl",
        "astra-toolbox",
        "svmbir",
        "itk-rtk",
        "suppy",
        "ortools",
        "highspy",
    )
    machine = {"platform": platform.platform(), "threads": THREADS, "gpu": has_gpu}
    machine |= {package: metadata.version(package) for package in packages}
    options.output.mkdir(parents=True, exist_ok=True)
    (options.output / "bench.json").write_text(
        json.dumps({"machine": machine, **results}, indent=1)
    )
    plot(results, options.output / "bench.png")
    return not all(row["right"] for r in results.values() for row in r["contenders"].values())


if __name__ == "__main__":
    sys.exit(main())
