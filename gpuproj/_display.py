"""The pieces of reprs, as text and for notebooks. Each is quick, however large its subject."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

from ._arrays import Array, to_host

_MOST_NUMBERS = 6
_NUMBERS_AT_AN_END = 2
# No colour is named, so that the notebook's theme holds.
_TABLE = 'style="color:inherit"'
_CELL = 'style="text-align:left;vertical-align:top;padding:0.15em 0.7em"'


def counted(count: int, noun: str) -> str:
    """
    >>> counted(1, "row"), counted(2000, "row")
    ('1 row', '2,000 rows')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def number(value: float) -> str:
    return str(value) if isinstance(value, int) else f"{value:.6g}"


def numbers(array: Array) -> str:
    """A short vector in full, a long one by its ends, and a batch of them by its shape.

    >>> import numpy as np
    >>> print(numbers(np.ones(2) / 4), numbers(np.arange(50)), numbers(np.ones((9, 2))))
    [0.25, 0.25] [0, 1, ... 46 more ..., 48, 49] <9 x 2 array>
    """
    if array.ndim > 1:
        return f"<{' x '.join(map(str, array.shape))} array>"
    if len(array) <= _MOST_NUMBERS:
        return f"[{_listed(array)}]"
    end = _NUMBERS_AT_AN_END
    return f"[{_listed(array[:end])}, ... {len(array) - 2 * end} more ..., {_listed(array[-end:])}]"


def _listed(array: Array) -> str:
    return ", ".join(map(number, to_host(array).tolist()))


def span(values: Array, form: str) -> str:
    """The least and the greatest of some numbers, which must not be none."""
    least, greatest = format(values.min(), form), format(values.max(), form)
    return least if least == greatest else f"{least} to {greatest}"


def name_of(function: Any) -> str:
    if isinstance(function, functools.partial):
        return f"partial({name_of(function.func)})"
    return str(getattr(function, "__name__", type(function).__name__))


def html(title: str, facts: dict[str, str], *grid: Sequence[str]) -> str:
    """A table of facts, and under it any ``grid``, whose first row is its head."""
    from html import escape

    def row(heads: Iterable[str], cells: Iterable[str]) -> str:
        tagged = [("th", text) for text in heads] + [("td", text) for text in cells]
        inside = "".join(f"<{tag} {_CELL}>{escape(text)}</{tag}>" for tag, text in tagged)
        return f"<tr>{inside}</tr>"

    tables = ["".join(row([name], [text]) for name, text in facts.items())]
    if grid:
        tables.append(row(grid[0], []) + "".join(row([], cells) for cells in grid[1:]))
    body = "".join(f"<table {_TABLE}>{rows}</table>" for rows in tables if rows)
    # These classes keep MathJax from reading what lies between two $ as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(title)}</b>{body}</div>'
