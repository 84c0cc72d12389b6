"""Uses an install that has no extras. The argument is the backend that it should pick."""

import sys

import numpy as np
import scipy.io

import gpuproj as gp

problem, _ = gp.generators.sparse(40, 10, 3, kind="slabs")
for method in ("auto", *gp.methods.__all__):
    result = gp.solve(problem, method, tol=0.1)
    assert result.success and result.backend == sys.argv[1], result

assert gp.solve(gp.Problem.equalities([[1, 1], [1, 1.00001]], [1, 2])).success  # by polishing
batch, _ = gp.generators.sparse(8, 4, 2, consistent=False, batch=3)
assert gp.check_certificate(
    batch, gp.solve(batch, checkpoint=f"{sys.argv[1]}.npz").certificate
).all()
halves = gp.Diagonal([[0.5], [0.5]])
assert gp.solve(gp.Problem.equalities([[1], [1]], 1), gp.Method(weights=halves)).success
assert gp.solve(problem, gp.Method(7, weights="landweber"), tol=0.1).success

scipy.io.mmwrite("a.mtx", problem.A)
gp.io.write_problem("p.npz", gp.io.read_problem("a.mtx"))
assert np.allclose(gp.io.read_problem("p.npz").A.toarray(), problem.A.toarray())
try:
    gp.io.read_problem(open("p.mps", "w").name)  # noqa: SIM115
except ImportError as error:
    assert "[mps]" in str(error)
else:
    raise AssertionError("the missing extra was not reported")
