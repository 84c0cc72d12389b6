"""What `compare` returns."""

import csv
import os
import re
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import _checks, _display
from .._errors import InputError
from .._extras import require

_COLOURS = 10  # in Matplotlib's cycle
_DASHES = ("solid", "dashed", "dotted", "dashdot")
_DIVERGED, _GROWTH_SHOWN = 1e30, 1e6  # times the start


class Record(NamedTuple):
    """Of one method."""

    values: dict[str, np.ndarray]  # (marks, members) of each quantity
    seconds: np.ndarray  # (marks,)
    backend: str


class Comparison:
    """The measurements of several methods on one batch. Its repr shows the last medians.

    The quantities are ``violation``, as in a result; ``distance`` to the reference, if one was
    given; ``rows_read`` so far; and your own ``measures``.
    """

    def __init__(
        self, unit: str, marks: np.ndarray, records: dict[Any, Record], quantiles: list[float]
    ) -> None:
        self._unit, self._marks, self._records, self._quantiles = unit, marks, records, quantiles
        first = next(iter(records.values())).values
        self._quantities, self._size = list(first), first["violation"].shape[1]

    @property
    def values(self) -> dict[Any, dict[str, np.ndarray]]:
        """``values[method][quantity]`` has a row for each measurement, and a column for each
        member."""
        return {name: dict(record.values) for name, record in self._records.items()}

    @cached_property
    def table(self) -> dict[str, np.ndarray]:
        """Columns of equal length, with a row for each method and measurement.

        They are ``method``; ``sweep`` or ``step``, from 0, the start; for each quantity its median
        and quantiles over the members, such as ``violation_median`` and ``violation_q25``;
        ``seconds`` so far, for the whole batch; and ``backend``. ``pandas.DataFrame`` takes it.
        """
        parts = list(self._tables.values())
        return {column: np.concatenate([part[column] for part in parts]) for column in parts[0]}

    @cached_property
    def _tables(self) -> dict[str, dict[str, np.ndarray]]:
        """Each method's rows."""
        tables, count, levels = {}, len(self._marks), [0.5, *self._quantiles]
        for name, record in self._records.items():
            table = {"method": np.full(count, str(name)), self._unit: self._marks}
            for quantity, values in record.values.items():
                ranked = np.sort(values, axis=1)
                table |= {_column(quantity, q): _quantile(ranked, q) for q in levels}
            table |= {"seconds": record.seconds, "backend": np.full(count, record.backend)}
            tables[str(name)] = table
        return tables

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table, with a line of column names first."""
        from .._files import replacing  # which is slow to import

        with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(self.table)
            writer.writerows(
                zip(*(np.asarray(c).tolist() for c in self.table.values()), strict=True)
            )

    def plot(
        self, ax: Any = None, *, quantity: str = "violation", against: str | None = None
    ) -> Any:
        """Draw each method's median, with bands between its quantiles, and return the axes.

        The scale is logarithmic, where a curve that reaches 0 leaves by the bottom, unless some
        value is negative or none is positive. One that diverges leaves by the top.

        Parameters
        ----------
        ax
            Matplotlib's axes; by default those of a new figure.
        quantity
            ``"violation"``, ``"distance"``, ``"rows_read"`` or one of your ``measures``.
        against
            ``"seconds"`` or ``"rows_read"``, in place of the sweep or step.
        """
        if not (ax is None or hasattr(ax, "fill_between")):
            raise InputError(
                f"ax must be Matplotlib's axes, not {ax!r}; choose what to draw with quantity=, "
                "and save it with plot().figure.savefig(path)"
            )
        if quantity == "distance" and quantity not in self._quantities:
            raise InputError("no distance was measured; give compare a reference")
        _checks.choice("quantity", quantity, self._quantities)
        across = {self._unit: self._unit, "seconds": "seconds", "rows_read": "rows_read_median"}
        against = _checks.choice("against", against or self._unit, across)
        if ax is None:
            _, ax = require("matplotlib.pyplot").subplots(layout="constrained")
        levels = sorted([0.5, *self._quantiles])
        bands = [(levels[k], levels[-1 - k]) for k in range(len(levels) // 2) if self._size > 1]
        drawn = np.array([self.table[_column(quantity, level)] for level in levels])
        is_logarithmic = (drawn >= 0).all() and (drawn[np.isfinite(drawn)] > 0).any()
        top = np.inf
        if is_logarithmic:
            ax.set_yscale("log")
            top = _ceiling(drawn[-1])
        for number, (name, table) in enumerate(self._tables.items()):
            x = table[across[against]]
            curves = {q: np.minimum(table[_column(quantity, q)], 10 * top) for q in levels}
            dashes = _DASHES[number // _COLOURS % len(_DASHES)]
            # A legend leaves out the labels that start with an underscore.
            (line,) = ax.plot(x, curves[0.5], ls=dashes, label=re.sub("^_", " _", name))
            for band in bands:
                low, high = (curves[level] for level in band)
                ax.fill_between(x, low, high, color=line.get_color(), alpha=0.2 / len(bands), lw=0)
        if top < np.inf:
            ax.set_ylim(top=top)
        label = quantity.replace("_", " ")
        if self._size > 1:
            label += f"\nmedian of {self._size:,}"
        if bands:
            label += f", shaded from {100 * levels[0]:g}% to {100 * levels[-1]:g}%"
        ax.set(xlabel=against.replace("_", " "), ylabel=label)
        if against == self._unit and ax.get_xscale() == "linear":
            ax.locator_params(axis="x", integer=True)
        ax.legend()
        return ax

    def _summary(self) -> tuple[str, list[list[str]]]:
        """A caption, and rows of text below their headings."""
        caption = f"Comparison after {_display.counted(int(self._marks[-1]), self._unit)}"
        if self._size > 1:
            caption += f": medians of {self._size:,} members, and seconds for them all"
        rows = [["method", *self._quantities, "seconds", "backend"]]
        for name, record in self._records.items():
            medians = [
                format(
                    _quantile(np.sort(values[-1:]), 0.5)[0],
                    ",.0f" if quantity == "rows_read" else ".3g",
                )
                for quantity, values in record.values.items()
            ]
            rows.append([str(name), *medians, f"{record.seconds[-1]:.3g}", record.backend])
        return caption, rows

    def __repr__(self) -> str:
        caption, rows = self._summary()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
            for name, *cells in rows
        ]
        return "\n".join([caption, *lines])

    def _repr_html_(self) -> str:
        caption, rows = self._summary()
        return _display.html(caption, {}, *rows)


def _ceiling(values: np.ndarray) -> float:
    """Of a logarithmic scale, so that a method that diverges does not flatten the others."""
    start = float(values[values > 0][0])
    return start * _GROWTH_SHOWN if values.max() > start * _DIVERGED else np.inf


def _column(quantity: str, level: float) -> str:
    """
    >>> _column("violation", 0.5), _column("distance", 0.025)
    ('violation_median', 'distance_q2.5')
    """
    return f"{quantity}_median" if level == 0.5 else f"{quantity}_q{100 * level:.8g}"


def _quantile(ranked: np.ndarray, level: float) -> np.ndarray:
    """Of each sorted row, interpolated as NumPy's is. That gives NaN next to an infinite value."""
    place = level * (ranked.shape[1] - 1)
    low, high, share = ranked[:, int(place)], ranked[:, int(np.ceil(place))], place % 1
    with np.errstate(invalid="ignore"):
        between = (1 - share) * low + share * high
    return np.where((low == high) | (high == np.inf), high, between)
