"""Text around a table's values that may be values too: ``CHF 5``, ``5 kg`` or ``TRUE``."""

import re

from .._errors import InputError
from .block import YEARS, Block, counts
from .cells import may_be_mistyped, may_be_value

_FIGURE = r"[-+]?[.,]?\d[\d.,']*(?: \d{3}[\d.,]*)*(?:[eE][-+]?\d+)?"
_CURRENCY = (
    r"(?:[A-Z]{0,2}[$€£¥₹₩₽₺₪฿¢]|USD|EUR|GBP|CHF|JPY|CNY|RMB|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK"
    r"|HUF|RUB|BRL|MXN|ZAR|KRW|SGD|HKD|TRY|AED|Rs\.?|Rp|[Kk]r\.?|S?Fr\.|zł|Kč|円|元)"
)
_UNIT = (
    r"(?:[kmµμu]?g|[kcmµμn]?m[23²³]?|[mcdh]?l|[tsh]|[%‰°]|(?i:kgs?|ml|mcg|lbs?|oz|tons?|tonnes?"
    r"|km|ft|mi|gal|ha|ms|secs?|mins?|hrs?|hours?|days?|k?cal|[km]j|[kmg]wh?|wh|c?gy|[km]?pa|psi"
    r"|[kmg]?hz|[kmgt]b|°[cf]|ppm|iu|pcs|units?|euros?|dollars?|lit(?:er|re)s?|grams?))"
)
_SPACED_UNIT = r"[LWVJNK]"  # with no space, as in 4K, it is a name
_QUANTITY = re.compile(
    rf"[-+(<>~]? ?(?:{_CURRENCY} ?{_FIGURE}[-kKM]?"
    rf"|{_FIGURE}(?: ?(?:{_CURRENCY}|{_UNIT})| {_SPACED_UNIT}))(?: ?/ ?\w+)?[.)]?"
    r"|(?i:true|false|wahr|falsch|vrai|faux|verdadero|falso)"
)
_FIGURE_AND_WORD = re.compile(rf"{_FIGURE} ([^\W\d]\S*?)s?")
_DECORATED = re.compile(  # as 12*, 1.2 (0.1), ca. 5 or np.float64(1.5)
    rf"{_FIGURE} ?(?:[*†]+|\({_FIGURE}\)|\[\w\]?)|(?:ca\.?|approx\.?|about) {_FIGURE}"
    rf"|(?:np\.\w+|tensor|Decimal)\('?{_FIGURE}'?\)"
)
_MARK = re.compile(r"(?:\W*[^\W\d](?!\w))*\W*|(?i:nil|yes|no)")  # as x, (D), k.A. or ..
_SENSE = re.compile(r"[<>=≤≥]+")
_ADVICE = "write plain numbers, or head the column 'name' or 'note' if it is text"


def check_quantities(block: Block, is_matrix: bool, doubts: list[str]) -> None:
    for column in block.margins():
        if any(block.column(column)) and not block.is_headed_as_text(column):
            _check_column(block, column, is_matrix, doubts)
    _check_header(block, doubts)


def _check_column(block: Block, column: int, is_matrix: bool, doubts: list[str]) -> None:
    filled = [line for line in block.lines if line.cell(column)]
    cells = [line.cell(column) for line in filled]
    quantities = [line for line in filled if _is_quantity(line.cell(column))]
    first = (quantities or filled)[0]
    place = f"line {first.number}: {first.cell(column)!r}"
    is_mostly = 2 * len(quantities) >= len(filled)
    if is_mostly and (is_matrix or not _has_own_values(block, column)):
        raise InputError(f"{place} is not a number; {_ADVICE}")
    is_first = not any(any(line.cells[:column]) for line in filled)  # where labels are expected
    words = set(map(_word_after_figure, cells))
    have_a_unit = None not in words and (not is_first or len(words) == 1 < len(cells))
    has_stray = bool(quantities) and not is_first
    are_figures = all(map(_is_other_figure, cells))
    follow_as_figures = column == block.stop and all(re.match(_FIGURE, cell) for cell in cells)
    may_be_values = follow_as_figures or _has_marks(block, column)
    is_missed = may_be_values and (is_matrix or not _has_own_values(block, column))
    are_minuses = column == block.start - 1 and set(cells) == {"-"}
    are_signs = are_minuses or all(map(_SENSE.fullmatch, cells))
    if is_mostly or has_stray or have_a_unit or are_figures or is_missed or are_signs:
        doubts.append(f"{place} is taken for text, and column {column + 1} is left out; {_ADVICE}")


def _has_marks(block: Block, column: int) -> bool:
    """Beside the values, one mark all the way down, as for values that are missing or secret."""
    mark, *others = set(block.column(column))
    if others or column not in (block.start - 1, block.stop) or len(block.lines) < 2:
        return False
    return bool(_MARK.fullmatch(mark)) and not re.fullmatch(_UNIT, mark)


def _has_own_values(block: Block, margin: int) -> bool:
    """A vector is one column. If that is text or an index, the margin must have been meant."""
    cells = block.column(block.stop - 1)
    is_index = margin >= block.stop and (counts(cells) or counts(cells, YEARS))
    return any(map(may_be_value, cells)) and not is_index


def _check_header(block: Block, doubts: list[str]) -> None:
    """A first row such as ``rent,CHF 5`` has only words, as a header has."""
    if block.header is None or block.is_headed_as_text(0):
        return
    if cell := next(
        (x for x in block.headings() if _is_quantity(x) or _DECORATED.fullmatch(x)), None
    ):
        doubts.append(
            f"line {block.header.number}: {cell!r} is taken for a heading; "
            "write a plain number if it is a value"
        )


def _is_other_figure(cell: str) -> bool:
    """As ``<5`` or ``1/2``."""
    is_mistyped = may_be_mistyped(cell) and cell[-1].isdecimal() and not may_be_value(cell)
    return is_mistyped or bool(_DECORATED.fullmatch(cell))


def _is_quantity(cell: str) -> bool:
    """
    >>> [_is_quantity(cell) for cell in ("CHF 5.00", "5 kg", "TRUE", "row 1", "2nd shift", "1a")]
    [True, True, True, False, False, False]
    """
    return bool(_QUANTITY.fullmatch(cell))


def _word_after_figure(cell: str) -> str | None:
    """It may be a unit that is not known here, as in ``5 crates``."""
    match = _FIGURE_AND_WORD.fullmatch(cell)
    return match[1] if match else None
