"""A model from a matrix and the arrays that are saved beside it, known by their names."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from .. import _checks
from .._errors import InputError
from ..operators.convert import as_matrix
from ..problem import limits
from .model import Model, listing, open_huge
from .unread import doubt_unread, may_belong

# As SuiteSparse, MATLAB, CPLEX, Gurobi, MOSEK and others call them, in any case.
_LOW = ("lb", "lo", "aux.lo", "aux.lb", "low", "xl", "blx", "lbounds")
_HIGH = ("ub", "hi", "aux.hi", "aux.ub", "high", "xu", "bux", "ubounds")
_LOWER = ("lhs", "lower", "rl", "blc")
_UPPER = ("rhs", "upper", "ru", "buc")
_RIGHT_SIDES = {"A": "b", "Aineq": "bineq", "A_ub": "b_ub", "Aeq": "beq", "A_eq": "b_eq"}
_INEQUALITIES = ("Aineq", "A_ub")
_EQUALITIES = ("Aeq", "A_eq")
_OF_SCIPY = ("a_ub", "a_eq")
# These are also said of rows and of objectives, so their shape must show that they bound x.
_LOW_IF_FITS = ("lower_bound", "lower_bounds", "lowerbound", "lowerbounds")
_HIGH_IF_FITS = ("upper_bound", "upper_bounds", "upperbound", "upperbounds")
_PAIRS = "bounds"
_SENSES = ("sense", "csense")
_TYPES = ("vtype", "ctype")
_OBJECTIVES = ("f", "c", "aux.c", "obj")
_UNCLEAR = ("l", "u", "k", "bl", "bu", "cl", "cu", "xmin", "xmax", "b_l", "b_u", "x_l", "x_u")
_NONLINEAR = ("sos", "quadcon", "qc", "cones", "nonlcon", "indicator", "gencon")
_SPARSE_PARTS = ("data", "indices", "indptr", "offsets", "row", "col", "coords", "shape")
_MOST_NOISE = 0.1  # in measured data, relative to its norm

MATRICES = tuple(_RIGHT_SIDES)
_KNOWN = {
    *(name.lower() for pair in _RIGHT_SIDES.items() for name in pair),
    *(*_LOW, *_HIGH, *_LOWER, *_UPPER, *_SENSES, *_TYPES, *_UNCLEAR, "intcon"),
    *(*_LOW_IF_FITS, *_HIGH_IF_FITS, _PAIRS, "integrality"),
}


def is_numeric(value: Any) -> bool:
    is_array = sparse.issparse(value) or isinstance(value, np.ndarray)
    return is_array and value.dtype.kind not in "OSUV"


def might_constrain(name: str) -> bool:
    return name.lower() in _KNOWN or name.lower().startswith(_NONLINEAR)


class Variables:
    """Those of one struct, file or archive. It keeps track of which have been used."""

    def __init__(self, names: Iterable[str], load: Callable[[str], Any]) -> None:
        self._names, self._load = list(names), load
        self._used: set[str] = set()

    def find(self, *spellings: str) -> str | None:
        """The first of these that is there and is not empty."""
        for spelling in spellings:
            # Case tells a matrix B from a vector b, and is free in longer names.
            names = [n for n in self._names if spelling in (n, n.lower() if len(n) > 1 else n)]
            if found := next((name for name in names if not _is_empty(self._load(name))), None):
                return found
        return None

    def has(self, name: str) -> bool:
        """Even if it is empty."""
        return name.lower() in map(str.lower, self._names)

    def take(self, name: str) -> Any:
        self._used.add(name)
        return self._load(name)

    def shape(self, name: str) -> tuple[int, ...]:
        """Empty for what is not numeric."""
        value = self._load(name)
        return value.shape if is_numeric(value) else ()

    def untouched(self) -> list[str]:
        """Those that are neither used nor named by `unused`."""
        known = {*self._used, *self.unused()}
        return [name for name in self._names if name not in known]

    def unused(self) -> list[str]:
        """Of those whose names suggest a condition on x."""
        names = [name for name in self._names if name not in self._used and might_constrain(name)]
        names = [name for name in names if name not in ("a", "B", "L", "U")]
        return [name for name in names if not _is_trivial(name, self._load(name))]


def _is_empty(value: Any) -> bool:
    return (
        value is None or 0 in getattr(value, "shape", ()) or (isinstance(value, str) and not value)
    )


def _is_trivial(name: str, value: Any) -> bool:
    """K is a struct of cones to SeDuMi; as an array, it is something else."""
    return _is_empty(value) or (name.lower() == "k" and not isinstance(value, dict))


def model_from(variables: Variables, matrix: str, is_whole: bool) -> Model:
    """For a file with no structs. SciPy keeps the parts of its matrix among the other arrays."""
    model = read_known(variables, matrix, is_whole)
    parts = _SPARSE_PARTS if variables.has("format") else ()
    unread = []
    for name in variables.untouched():
        with suppress(InputError):  # an array that is not needed may be too large, or damaged
            if name not in parts and may_belong(name, variables.shape(name), model.A.shape):
                unread.append(name)
    doubt_unread(unread, model.doubts)
    return model


def read_known(variables: Variables, matrix: str, is_whole: bool) -> Model:
    """``is_whole`` adds the other matrices of a linear program to the one that is named."""
    model = Model(variables.take(matrix))
    if len(model.A.shape) == 2:
        _read_bounds(model, variables)
        _read_limits(model, variables, matrix)
        if is_whole and matrix in MATRICES:
            for other in MATRICES[MATRICES.index(matrix) + 1 :]:
                _add_rows(model, variables, matrix, other)
        _read_types(model, variables)
    if unused := variables.unused():
        model.doubts.append(
            f"it also has {listing('variable', unused)} that may constrain x and cannot be read; "
            "limits must be called lower and upper, and bounds lb and ub"
        )
    return model


def _vector(variables: Variables, spellings: tuple[str, ...], size: int, of: str) -> Any:
    if (name := variables.find(*spellings)) is None:
        return None
    values = _checks.real_array(name, variables.take(name)).astype(np.float64)
    if values.size not in (1, size) or values.size not in values.shape:
        raise InputError(f"{name} has shape {values.shape}, but the matrix has {size} {of}")
    _checks.refuse(name, values.ravel(), np.isnan(values.ravel()), "use a number, or Inf")
    return np.broadcast_to(values.ravel(), size).copy()


def _read_bounds(model: Model, variables: Variables) -> None:
    n = model.A.shape[1]
    model.low = _vector(variables, _LOW, n, "columns")
    model.high = _vector(variables, _HIGH, n, "columns")
    if model.low is None and model.high is None:
        _read_pairs(model, variables)
    if model.low is None and (name := _find_for_x(model, variables, _LOW_IF_FITS, (n,))):
        model.low = _vector(variables, (name,), n, "columns")
    if model.high is None and (name := _find_for_x(model, variables, _HIGH_IF_FITS, (n,))):
        model.high = _vector(variables, (name,), n, "columns")
    if model.low is None and model.high is None and variables.find(*_OF_SCIPY):
        model.doubts.append(
            "x is read as free, though SciPy's linprog takes x >= 0 by default; "
            "save bounds, or lb, to say which"
        )
    if model.low is None and variables.find("sense") and variables.find("rhs"):
        model.low = np.zeros(n)  # Gurobi's default
    if model.low is not None or model.high is not None:
        _fill_bounds(model)


def _find_for_x(
    model: Model, variables: Variables, spellings: tuple[str, ...], shape: tuple[int, ...]
) -> str | None:
    """Beside a square matrix with no right-hand side, it could as well limit the rows."""
    m, n = model.A.shape
    name = variables.find(*spellings)
    if name is None or (m == n and not variables.find(*_RIGHT_SIDES.values())):
        return None
    return name if variables.shape(name) in (shape, (1, *shape), (*shape, 1)) else None


def _read_pairs(model: Model, variables: Variables) -> None:
    """As SciPy's linprog takes them: a pair for each column or one for all, with NaN for None."""
    n = model.A.shape[1]
    name = _find_for_x(model, variables, (_PAIRS,), (n, 2))
    if name is None and variables.find(*_OF_SCIPY):
        name = _find_for_x(model, variables, (_PAIRS,), (2,))
    if name is not None:
        pairs = _checks.real_array(name, variables.take(name)).astype(np.float64).reshape(-1, 2)
        low, high = np.broadcast_to(pairs, (n, 2)).T
        model.low = np.where(np.isnan(low), -np.inf, low)
        model.high = np.where(np.isnan(high), np.inf, high)


def _fill_bounds(model: Model) -> None:
    n = model.A.shape[1]
    model.low = np.full(n, -np.inf) if model.low is None else model.low
    model.high = np.full(n, np.inf) if model.high is None else model.high
    open_huge(model.low, model.high)


def _read_limits(model: Model, variables: Variables, matrix: str) -> None:
    m = model.A.shape[0]
    side = variables.find(_RIGHT_SIDES[matrix]) if matrix in MATRICES else None
    if side is not None and not is_numeric(variables.take(side)):
        raise InputError(f"{side} must hold numbers")
    if (senses := variables.find(*_SENSES)) and (side or variables.find("rhs")):
        values = _vector(variables, (side or "rhs",), m, "rows")
        letters = _letters(variables, senses, m, "<>=LGE")
        model.lower = np.where(np.isin(letters, ["<", "L"]), -np.inf, values)
        model.upper = np.where(np.isin(letters, [">", "G"]), np.inf, values)
    elif side is None:
        _read_ranges(model, variables)
    elif matrix in _INEQUALITIES or (matrix == "A" and _is_inequality(model, variables, side)):
        model.lower, model.upper = np.full(m, -np.inf), _vector(variables, (side,), m, "rows")
    else:
        b = _checks.real_array(side, variables.take(side))
        # MATLAB keeps several right-hand sides as columns.
        b = b.ravel() if min(b.shape) == 1 else b.T
        model.lower = model.upper = limits.finite_vector(side, b, m, "rows")


def _read_ranges(model: Model, variables: Variables) -> None:
    """A lone ``rhs`` does not say whether it is a limit or a value."""
    if variables.find(*_LOWER, *_UPPER[1:]):
        m = model.A.shape[0]
        lower, upper = (_vector(variables, names, m, "rows") for names in (_LOWER, _UPPER))
        model.lower = np.full(m, -np.inf) if lower is None else lower
        model.upper = np.full(m, np.inf) if upper is None else upper
        open_huge(model.lower, model.upper)


def _is_inequality(model: Model, variables: Variables, side: str) -> bool:
    """Whether A and b are those of MATLAB's linprog, where ``A x <= b``."""
    if variables.has("Aeq") or variables.has("intcon"):
        return True
    if variables.find("a_eq") and not variables.find("a_ub"):
        model.doubts.append(
            "A and b are read as A x <= b, since A_eq is beside them; call them A_ub and b_ub, "
            "or add them to A_eq and b_eq"
        )
        return True
    has_bounds = variables.has("lb") or variables.has("ub")
    costs = variables.find("f")
    if costs and np.prod(np.shape(variables.take(costs))) == model.A.shape[1]:
        if has_bounds:
            return True
        if _nearly_solves(model.A, variables.take(costs), variables.take(side)):
            model.doubts.append(
                "A and b are read as A x = b, since the f beside them nearly solves that; "
                "call them Aineq and bineq for A x <= b"
            )
            return False
        model.doubts.append(
            "A and b are read as A x <= b, since f is beside them as for linprog; "
            "call them Aeq and beq for A x = b"
        )
        return True
    if has_bounds:
        model.doubts.append(
            "A and b are read as A x = b, though lb or ub is beside them as for linprog; "
            "call them Aineq and bineq for A x <= b, or Aeq and beq"
        )
    return False


@np.errstate(all="ignore")
def _nearly_solves(a: Any, f: Any, b: Any) -> bool:
    """In imaging, f is often the true x, and no objective."""
    f, b = (_checks.real_array(*pair).ravel("F") for pair in (("f", f), ("b", b)))
    if len(b) != a.shape[0]:
        return False
    misfit = as_matrix(a).to_scipy() @ f.astype(np.float64) - b
    return bool(np.linalg.norm(misfit) < _MOST_NOISE * np.linalg.norm(b))


def _add_rows(model: Model, variables: Variables, first: str, matrix: str) -> None:
    if (name := variables.find(matrix.lower())) is None:
        return
    a, side = variables.take(name), _RIGHT_SIDES[matrix]
    if not is_numeric(a) or a.shape[1:] != model.A.shape[1:]:
        raise InputError(f"{name} must be a matrix of {model.A.shape[1]} columns, as {first} is")
    b = _vector(variables, (side,), a.shape[0], "rows")
    if b is None or np.ndim(model.upper) != 1:
        raise InputError(f"{first} and {name} need a right-hand side each")
    names = model.row_names or [f"{first}({i + 1})" for i in range(model.A.shape[0])]
    model.row_names = [*names, *(f"{name}({i + 1})" for i in range(len(b)))]
    parts = [as_matrix(part).to_scipy() for part in (model.A, a)]
    model.A = sparse.vstack(parts, format="csr")
    model.lower = np.append(model.lower, b if matrix in _EQUALITIES else np.full(len(b), -np.inf))
    model.upper = np.append(model.upper, b)


def _letters(variables: Variables, name: str, size: int, allowed: str) -> np.ndarray:
    value = variables.take(name)
    letters = list("".join(map(str, np.ravel(value))).upper())
    if len(letters) not in (1, size) or not set(letters) <= set(allowed):
        raise InputError(f"{name} must have 1 or {size} of the characters {allowed}")
    return np.broadcast_to(np.array(letters), size)


def _read_types(model: Model, variables: Variables) -> None:
    n = model.A.shape[1]
    model.has_objective = model.lower is not None and variables.find(*_OBJECTIVES) is not None
    if name := variables.find("intcon"):
        numbers = _checks.real_array(name, variables.take(name)).ravel()
        _checks.refuse(name, numbers, ~np.isin(numbers, np.arange(1, n + 1)), f"use 1 to {n}")
        model.relax_integers(np.unique(numbers).astype(np.intp) - 1)
    elif name := variables.find(*_TYPES):
        letters = _letters(variables, name, n, "CBISN")
        _fill_bounds(model)
        model.make_binary((letters == "B").nonzero()[0])
        model.relax_integers(np.isin(letters, ["B", "I", "N"]).nonzero()[0])
        model.relax_semicontinuous(np.isin(letters, ["S", "N"]).nonzero()[0])
