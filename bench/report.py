"""python -m bench.report [BENCH.JSON]: put a run's tables and plot into the docs.

On the page, each table stands between ``<!-- bench: NAME -->`` and ``<!-- end -->``.
"""

import argparse
import json
import re
from pathlib import Path
from typing import Any

from .plots import draw_headlines

DOCS = Path(__file__).parents[1] / "docs"

_COLUMNS = "name", "work", "gpuproj", "against", "its time", "ratio", "aim", "also found"
_BLOCK = re.compile(r"<!-- bench: ([\w-]+) -->\n.*?<!-- end -->", re.S)

Record = dict[str, Any]  # a part of bench.json


def figure(value: float) -> str:
    """Three digits, and four where that tells a correlation from 1."""
    if value >= 100 or value == int(value):
        return f"{value:,.0f}"
    return f"{value:.4g}" if 0.99 < value < 1 else f"{value:.3g}"


def duration(seconds: float) -> str:
    unit, size = ("s", 1) if seconds >= 1 else ("ms", 1e-3) if seconds >= 1e-3 else ("µs", 1e-6)
    return f"{figure(seconds / size)} {unit}"


def is_loss(contender: str, row: Record) -> bool:
    """gpuproj's other ways to do the work are no peers."""
    return not contender.startswith("gpuproj") and (row["ratio"] or 1) < 1


def is_missed(row: Record) -> bool:
    return bool(row["target"] and row["ratio"] and row["ratio"] < row["target"])


def _time(row: Record) -> str:
    if row["seconds"] is None:
        return "**failed**"
    doubt = ", **wrong answer**" if row["ratio"] else ", **unchecked**"
    return duration(row["seconds"]) + ("" if row["right"] else doubt)


def _ratio(contender: str, row: Record) -> str:
    if row["ratio"] is None:
        return ""
    return (
        f"**{figure(row['ratio'])}, a loss**" if is_loss(contender, row) else figure(row["ratio"])
    )


def _aim(row: Record) -> str:
    if not row["target"]:
        return ""
    return f"**{row['target']:g}, missed**" if is_missed(row) else f"{row['target']:g}"


def _facts(row: Record) -> str:
    return ", ".join(f"{name} {figure(value)}" for name, value in row["facts"].items())


def printed(case: Record) -> str:
    """For the terminal."""
    lines = []
    for contender, row in case["contenders"].items():
        notes = ", ".join(filter(None, [row["target"] and f"aim {_aim(row)}", _facts(row)]))
        cells = (cell.replace("**", "") for cell in (_time(row), _ratio(contender, row), notes))
        lines.append("  {:34}{:>10} {:>15}  {}".format(contender, *cells).rstrip())
    return "\n".join(lines)


def _rows(name: str, case: Record) -> list[list[str]]:
    """One for each contender after the first, which shares the top row."""
    (first, ours), *others = case["contenders"].items()
    rows = [
        ["", "", "", other, _time(row), _ratio(other, row), _aim(row), _facts(row)]
        for other, row in others
    ] or [[""] * len(_COLUMNS)]
    top = rows[0]
    top[:3] = f"`{name}`", case["title"], _time(ours)
    if first != "gpuproj":
        top[2] += f" ({first.removeprefix('gpuproj, ')})"
    if ours["facts"]:
        top[-1] = _facts(ours) + (f"; {others[0][0]}: {top[-1]}" if top[-1] else "")
    return rows


def _table(cases: Record) -> str:
    rows = [row for name, case in cases.items() for row in _rows(name, case)]
    lines = ["| " + " | ".join(row) + " |" for row in (_COLUMNS, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(_COLUMNS), *lines[1:]])


def _about(run: Record) -> str:
    machine = run["machine"]
    versions = ", ".join(f"{name} {v}" for name, v in machine["versions"].items() if v)
    return (
        f"The run had {len(run['cases'])} cases and took {run['wall seconds'] / 60:.0f} minutes"
        f" on {machine['cores']} cores of this CPU: {machine['cpu']}. It used {versions}."
    )


def shortfalls(cases: Record) -> str:
    """Names alone: the figures stand in the tables."""
    rows = [(name, *pair) for name, case in cases.items() for pair in case["contenders"].items()]
    kinds = {
        "Losses": [(name, who) for name, who, row in rows if is_loss(who, row)],
        "Missed aims": [(name, who) for name, who, row in rows if is_missed(row)],
        "Failures and wrong answers": [(name, who) for name, who, row in rows if not row["right"]],
    }
    return "\n".join(
        f"- {kind}: {', '.join(f'`{name}` ({who})' for name, who in found) or 'none'}."
        for kind, found in kinds.items()
    )


def blocks(run: Record) -> dict[str, str]:
    """The parts of the page that come from a run, by name and with their markers."""
    cases = run["cases"]
    texts = {"run": _about(run), "losses": shortfalls(cases)}
    for table in dict.fromkeys(case["table"] for case in cases.values()):
        texts[table] = _table({k: case for k, case in cases.items() if case["table"] == table})
    return {
        name: f"<!-- bench: {name} -->\n\n{text}\n\n<!-- end -->" for name, text in texts.items()
    }


def with_run(page: str, run: Record) -> str:
    """The page must be true to one run, so a part of a run is refused."""
    if run["not run"]:
        raise ValueError(f"the run lacks {', '.join(run['not run'])}")
    new = blocks(run)
    if unmatched := set(new) ^ set(_BLOCK.findall(page)):
        raise ValueError(f"only one of the run and the page has {', '.join(sorted(unmatched))}")
    return _BLOCK.sub(lambda match: new[match[1]], page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", nargs="?", type=Path, default=Path("out/bench.json"))
    page = DOCS / "performance.md"
    try:
        run = json.loads(parser.parse_args().run.read_text())
        page.write_text(with_run(page.read_text("utf-8"), run), "utf-8")
    except (OSError, ValueError) as error:
        parser.error(str(error))
    draw_headlines(run["cases"], DOCS / "pictures/speed.png")


if __name__ == "__main__":
    main()
