"""The pictures of a run: the README's headlines, and every ratio beside its aim."""

from pathlib import Path
from typing import Any, NamedTuple


class Headline(NamedTuple):
    """A kind of work. It shows every case of that kind, so that the weakest is seen too."""

    work: str
    peer: str  # a part of the contender's name
    prefixes: tuple[str, ...]  # of the cases' names
    note: str = ""


HEADLINES = [
    Headline("Reconstruct a scan", "ASTRA", ("default-",), "'s FBP (1 thread)"),
    Headline("Reconstruct a cone beam", "RTK", ("cone-",)),
    Headline("Reconstruct with total variation", "svmbir", ("tv-",)),
    Headline("Sweep a sparse matrix", "MKL", ("sirt-",)),
    Headline("Solve 5,000 small systems", "linprog", ("dense-batch",)),
    Headline("Decide if a model is feasible", "PDLP", ("netlib", "models")),
    Headline("Decide if a model is feasible", "HiGHS", ("netlib", "models")),
    Headline("Fit by least squares", "lsqr", ("fit",)),
    Headline("Find nearest feasible points", "OSQP", ("nearest",)),
]


def ratios_of(headline: Headline, cases: dict[str, Any]) -> list[float]:
    """One for each case. Where the peer ran in several ways that have aims, its best counts."""
    ratios = []
    for name, case in cases.items():
        ways = [
            row["ratio"]
            for contender, row in case["contenders"].items()
            if headline.peer in contender and row["target"] and row["ratio"]
        ]
        if ways and name.startswith(headline.prefixes):
            ratios.append(min(ways))
    return sorted(ratios)


def _two_digits(ratio: float) -> str:
    return f"{float(f'{ratio:.2g}'):.0f}" if ratio >= 9.95 else f"{ratio:#.2g}"


def draw_headlines(cases: dict[str, Any], path: Path) -> None:
    from matplotlib.figure import Figure

    rows = [(h, ratios) for h in HEADLINES if (ratios := ratios_of(h, cases))]
    figure = Figure((8, 3.5), layout="constrained")
    panel = figure.subplots()
    for y, (_, ratios) in enumerate(rows):
        ends = ratios[0], ratios[-1]
        panel.plot(ends, (y, y), color="C0", alpha=0.3, linewidth=6)
        colours = ["C0" if ratio >= 1 else "C3" for ratio in ratios]
        panel.scatter(ratios, [y] * len(ratios), c=colours, zorder=3)
        label = " to ".join(dict.fromkeys(map(_two_digits, ends)))
        panel.annotate(label, (ends[1], y), (8, 0), textcoords="offset points", va="center")
    every = [1, *(ratio for _, ratios in rows for ratio in ratios)]
    panel.axvline(1, color="0.3", linewidth=1)
    panel.set(xscale="log", xlim=(min(every) / 2, max(every) * 4), ylim=(len(rows) + 0.1, -0.6))
    panel.text(1, len(rows) - 0.25, "slower  ", ha="right", va="center", color="0.3", size="small")
    panel.text(1, len(rows) - 0.25, "  faster", va="center", color="0.3", size="small")
    panel.set_yticks(range(len(rows)), [f"{h.work}, against {h.peer}{h.note}" for h, _ in rows])
    panel.xaxis.set_major_formatter("{x:g}")
    panel.set_xlabel("the peer's time over gpuproj's; a dot for each case")
    panel.tick_params(left=False)
    panel.spines[["left", "top", "right"]].set_visible(False)
    figure.suptitle("How many times as fast gpuproj is, on 2 CPU cores", weight="bold")
    figure.savefig(path, dpi=100)


def draw_aims(cases: dict[str, Any], path: Path) -> None:
    from matplotlib.figure import Figure

    rows = [
        (f"{name}: {contender}", row)
        for name, case in cases.items()
        for contender, row in case["contenders"].items()
        if row["ratio"] and (row["target"] or "GPU" in contender)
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
    panel.set(xlabel="the peer's time over gpuproj's on the CPU; | marks the aim")
    panel.invert_yaxis()
    figure.savefig(path, dpi=80)
