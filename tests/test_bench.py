"""The harness of the benchmarks, on made-up cases."""

import json
import os
import sys

import pytest

from bench import plots, report
from bench.core import Case, Timing, at_most, made_once

from .helpers import ROOT, output_of

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the harness needs Linux")


def taking(seconds, answer=0, **facts):
    return lambda: Timing(seconds, answer, facts)


def made_up_tables(log):
    def noted(name, value):
        with open(log, "a") as file:
            print(name, file=file)
        return value

    of_peer = made_once(lambda: noted("input", 0.001))
    peer = {"peer": lambda: noted("peer", Timing(of_peer(), 0, {"error": 0.25}))}
    broken = {"raises": lambda: 1 / 0, "dies": lambda: os._exit(3), "errs": taking(4, answer=2)}
    cases = {
        "broken": Case("b", {"gpuproj": taking(2), **broken}, at_most(1)),
        "no-ratio": Case("n", {"gpuproj": lambda: 1 / 0, "peer": taking(1)}, at_most(1)),
        "lost": Case("l", {"gpuproj": taking(0.004), **peer}, at_most(1)),
        "won": Case("w", {"gpuproj": taking(5e-5, sweeps=7), **peer}, at_most(1), {"peer": 30}),
        "long": Case("", {"gpuproj": lambda: noted("long", None)}, at_most(1), only_by_name=True),
    }
    return {"all": cases}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The harness forks, so it runs in a process that has started no threads."""
    pytest.importorskip("matplotlib")
    folder = tmp_path_factory.mktemp("bench")
    code = f"""
import bench.__main__ as harness
from tests.test_bench import made_up_tables
harness.TABLES = made_up_tables({str(folder / "log")!r})
harness.TABLE_OF = dict.fromkeys(harness.TABLES["all"], "all")
assert harness.main(["-o", {str(folder)!r}]) == 1
"""
    output_of(code)
    return folder


def test_a_run_goes_on_after_failures_and_marks_them_and_the_losses(folder):
    lines = (folder / "bench.md").read_text("utf-8").splitlines()
    assert {
        "| `broken` | b | 2 s | raises | **failed** |  |  |  |",
        "|  |  |  | dies | **failed** |  |  |  |",
        "|  |  |  | errs | 4 s, **wrong answer** | 2 |  |  |",
        "| `no-ratio` | n | **failed** | peer | 1 s, **unchecked** |  |  |  |",
        "| `lost` | l | 4 ms | peer | 1 ms | **0.25, a loss** |  | error 0.25 |",
        "| `won` | w | 50 µs | peer | 1 ms | 20 | **30, missed** | sweeps 7; peer: error 0.25 |",
        "- Losses: `lost` (peer).",
        "- Missed aims: `won` (peer).",
    } <= set(lines)


def test_an_input_is_made_once_and_a_shared_peer_runs_for_one_case(folder):
    assert (folder / "log").read_text().split() == ["input", "peer", "peer"]


def test_a_page_takes_only_a_complete_run(folder):
    run = json.loads((folder / "bench.json").read_text())
    page = "prose\n".join(f"<!-- bench: {k} -->\nold\n<!-- end -->" for k in report.blocks(run))
    new = report.with_run(page, run)
    assert "old" not in new and new.count("prose") == 2 and "| `won` |" in new
    with pytest.raises(ValueError, match="lacks fit"):
        report.with_run(page, run | {"not run": ["fit"]})
    with pytest.raises(ValueError, match="has all"):
        report.with_run(page.replace("bench: all", "other"), run)


def test_the_page_and_the_headlines_fit_the_real_cases():
    from bench.__main__ import TABLES

    page = (ROOT / "docs/performance.md").read_text("utf-8")
    assert all(f"<!-- bench: {name} -->" in page for name in ("run", "losses", *TABLES))
    cases = {
        name: {"contenders": {k: {"ratio": 1, "target": v} for k, v in case.targets.items()}}
        for table in TABLES.values()
        for name, case in table.items()
    }
    assert all(plots.ratios_of(h, cases) for h in plots.HEADLINES)
