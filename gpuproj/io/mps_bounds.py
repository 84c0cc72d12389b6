"""The BOUNDS section of an MPS file, and the bounds that are implied where it is silent."""

import numpy as np

from .model import Model, listing
from .mps_sets import in_first_set, refuse_conflicts
from .words import Words, decoded, numbered

_BOUND_TYPES = ("LO", "LI", "UP", "UI", "FX", "SC", "SI", "FR", "MI", "PL", "BV")
_BOUND_CODES = {
    spelling.encode(): code
    for code, name in enumerate(_BOUND_TYPES)
    for spelling in (name, name.lower())
}


def _among(names: str) -> np.ndarray:
    return np.isin(_BOUND_TYPES, names.split())


_HAS_VALUE = _among("LO LI UP UI FX SC SI")
_SETS_LOW = _among("LO LI FX FR MI")
_SETS_HIGH = _among("UP UI FX SC SI FR PL")
_IS_INTEGER = _among("LI UI SI BV")
_IS_SEMICONTINUOUS = _among("SC SI")
_IS_BINARY = _among("BV")
_IS_RELAXED = _IS_INTEGER | _IS_SEMICONTINUOUS


def read_bounds(model: Model, body: Words, declared: list[bytes], is_marked: np.ndarray) -> None:
    """``declared`` has the names in COLUMNS, and ``is_marked`` says which are integers there."""
    if not len(body):
        _set_defaults(model, declared)
        _assume_binary(model, is_marked)
        model.relax_integers(is_marked.nonzero()[0])
        return
    known = numbered(declared)
    types, names, values = _lines(body, known, model.doubts)
    columns = names.look_up(known)
    if len(known) < len(declared):
        shared = [known[name] for j, name in enumerate(declared) if known[name] != j]
        cause = "several columns are called {}; put its lines in COLUMNS together, or rename one"
        names.refuse(np.isin(columns, shared), cause)
    added = _add_columns(names, columns, len(declared), model.doubts)
    _set_defaults(model, declared + added)
    for ends, sets_end, no_bound, what in (
        (model.low, _SETS_LOW[types], -np.inf, "lower bound"),
        (model.high, _SETS_HIGH[types], np.inf, "upper bound"),
    ):
        given = np.where(_HAS_VALUE[types], values, no_bound)[sets_end]
        refuse_conflicts(names[sets_end], columns[sets_end], given, what)
        ends[columns[sets_end]] = given

    def among(some: np.ndarray) -> np.ndarray:
        return np.bincount(some, minlength=len(model.low)) > 0

    _open_below(model, (model.high < 0) & ~among(columns[_SETS_LOW[types]]))
    if not (is_marked.any() or _IS_RELAXED[types].any()):
        return
    is_marked = among(is_marked.nonzero()[0])
    _assume_binary(model, is_marked & ~among(columns))
    model.make_binary(columns[_IS_BINARY[types]])
    model.relax_integers((is_marked | among(columns[_IS_INTEGER[types]])).nonzero()[0])
    model.relax_semicontinuous(among(columns[_IS_SEMICONTINUOUS[types]]).nonzero()[0])


def _set_defaults(model: Model, names: list[bytes]) -> None:
    model.column_names = decoded(names)
    model.low, model.high = np.zeros(len(names)), np.full(len(names), np.inf)


def _lines(
    body: Words, known: dict[bytes, int], doubts: list[str]
) -> tuple[np.ndarray, Words, np.ndarray]:
    """Each is a type, perhaps a set, a column, and a value if the type needs one."""
    heads, counts = body.lines()
    firsts = body[heads]
    types = firsts.look_up(_BOUND_CODES)
    firsts.refuse(types < 0, "{} is not a type of bound")
    needs_value = _HAS_VALUE[types]
    is_whole = (counts >= 2 + needs_value) & (counts <= 4)
    firsts.refuse(~is_whole, "a bound needs its type, its set, a column and a value")
    is_named = counts > 2 + needs_value
    # "BV x 1" has a needless value where "BV set x" has its column.
    unsure = (~needs_value & (counts == 3)).nonzero()[0]
    if len(unsure):
        unsure = unsure[body[heads[unsure] + 2].look_up(known) < 0]
        is_named[unsure] = body[heads[unsure] + 1].look_up(known) < 0
    at = heads + 1 + is_named
    has_value = counts > 2 + is_named
    values = np.zeros(len(heads))
    values[has_value] = body[at[has_value] + 1].numbers()
    used = in_first_set("BOUNDS", body[heads + 1], is_named, doubts)
    return types[used], body[at[used]], values[used]


def _add_columns(names: Words, columns: np.ndarray, count: int, doubts: list[str]) -> list[bytes]:
    """Number the new names in place. Some writers declare an empty column by its bound alone."""
    is_new = columns < 0
    if not is_new.any():
        return []
    new = names[is_new]
    firsts, codes = new.distinct()
    added = new[firsts].texts()
    columns[is_new] = count + codes
    doubts.append(
        f"line {new.line(0)}: BOUNDS adds {listing('column', decoded(added))} "
        "that COLUMNS lacks; check the spelling"
    )
    return added


def _open_below(model: Model, is_negative: np.ndarray) -> None:
    if is_negative.any():
        model.low[is_negative] = -np.inf
        listed = model.listing("column", is_negative.nonzero()[0])
        model.doubts.append(
            f"a negative upper bound and no lower one are given for {listed}; "
            "the lower bound is taken as -inf, not 0"
        )


def _assume_binary(model: Model, is_unbounded: np.ndarray) -> None:
    if is_unbounded.any():
        columns = is_unbounded.nonzero()[0]
        model.make_binary(columns)
        listed = model.listing("integer column", columns)
        model.doubts.append(f"no bound is given for {listed}, which means from 0 to 1")
