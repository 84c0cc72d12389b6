"""The experiments of the papers.

Each module stands alone and uses only public names, so that it can be copied out and changed. Its
``run(figure, backend, quick)`` draws on a Matplotlib figure, and gives the rows of a table and the
lines of a summary.
"""

import csv
import importlib
from pathlib import Path

from .. import _files
from .._extras import require

NAMES = ("double-layer", "finite-cutter", "weighted-averages", "cav", "valiant", "flagging")


def run_experiment(
    name: str, folder: Path, backend: str = "auto", quick: bool = False
) -> list[str]:
    """Write the plot and the table; return the lines of a summary."""
    figure = require("matplotlib.figure").Figure(layout="constrained")
    folder.mkdir(parents=True, exist_ok=True)
    plot, table = (_files.check_writable(folder / f"{name}.{suffix}") for suffix in ("png", "csv"))
    module = importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
    rows, summary = module.run(figure, backend, quick)
    with _files.replacing(table) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    with _files.replacing(plot) as draft:
        figure.savefig(draft, dpi=80)
    return [*summary, f"wrote {plot} and {table}"]
