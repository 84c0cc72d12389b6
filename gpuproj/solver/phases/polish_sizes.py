"""How polishing makes its factors. These stand apart because SciPy's solvers are slow to import."""

LARGEST_FACTOR = 5000  # unknowns of a dense factor; a sparse one may cost as much
# Of entries in a line. With more, the normal matrix is made from dense slabs.
MOST_PAIRS = 5 * 10**6
