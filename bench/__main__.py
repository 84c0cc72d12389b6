"""python -m bench [NAME ...] [-o DIR]: time gpuproj and its peers.

It writes bench.json and the tables of bench.md after each case, and bench.png and speed.png at the
end. docs/performance.md gives the method.
"""

import argparse
import json
import os
import sys
import time
from pathlib import Path

from gpuproj._files import replacing

from . import (
    batches,
    cones,
    costs,
    crowding,
    fitting,
    models,
    nearest,
    plots,
    projectors,
    quality,
    reading,
    report,
    running,
    scans,
    sirt,
    systems,
)

# The cases, by their tables in docs/performance.md.
TABLES = {
    "scans": projectors.CASES | quality.CASES | scans.CASES,
    "cones": cones.CASES,
    "systems": sirt.CASES | systems.CASES,
    "models": models.CASES | reading.CASES,
    "fits": fitting.CASES | nearest.CASES,
    "batches": batches.CASES | crowding.CASES,
    "costs": costs.CASES,
}
TABLE_OF = {name: table for table, cases in TABLES.items() for name in cases}


def complete_run() -> list[str]:
    return [name for name, table in TABLE_OF.items() if not TABLES[table][name].only_by_name]


def save(run: report.Record, folder: Path) -> None:
    tables = "\n\n".join(report.blocks(run).values())
    for name, text in (("bench.json", json.dumps(run, indent=1)), ("bench.md", tables)):
        with replacing(folder / name) as draft:
            draft.write_text(text + "\n", "utf-8")


def run_cases(names: list[str], folder: Path) -> report.Record:
    started, machine = time.perf_counter(), running.machine()
    print(machine["cpu"], *(f"{k} {v}" for k, v in machine["versions"].items()), sep=", ")
    runner = running.Runner(machine["gpu"])
    run = {"machine": machine, "wall seconds": 0, "not run": complete_run(), "cases": {}}
    for name in names:
        case = TABLES[TABLE_OF[name]][name]
        if case.needs_data and "GPUPROJ_DATA" not in os.environ:
            print(f"{name} is skipped: it needs GPUPROJ_DATA")
            continue
        print(f"{name}: {case.title}", flush=True)
        found = run["cases"][name] = {"table": TABLE_OF[name], **runner.run(case)}
        run["not run"] = [other for other in run["not run"] if other != name]
        run["wall seconds"] = time.perf_counter() - started
        save(run, folder)
        print(report.printed(found))
        minutes = run["wall seconds"] / 60
        print(f"  took {found['wall seconds']:.1f} s; {minutes:.1f} minutes in all", flush=True)
    return run


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(TABLE_OF))
    parser.add_argument("-o", "--output", type=Path, default=Path("out"))
    options = parser.parse_args(arguments)
    if unknown := set(options.names) - set(TABLE_OF):
        parser.error(f"unknown {', '.join(unknown)}; choose from {', '.join(TABLE_OF)}")
    options.output.mkdir(parents=True, exist_ok=True)
    cases = run_cases(list(dict.fromkeys(options.names or complete_run())), options.output)["cases"]
    plots.draw_aims(cases, options.output / "bench.png")
    plots.draw_headlines(cases, options.output / "speed.png")
    print(report.shortfalls(cases))
    return int(not all(row["right"] for c in cases.values() for row in c["contenders"].values()))


if __name__ == "__main__":
    sys.exit(main())
