"""Second-order steps that close the cases on which projections crawl.

They work on one member, on the host, in float64, and minimise the squared violation of the
equilibrated system. They are allowed to fail: what they find counts only if it passes the ordinary
stop test or certificate test.
"""

from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np

from .interior import interior_steps
from .newton import newton_steps
from .scaled import Scaled


class Polished(NamedTuple):
    x: np.ndarray  # the least violating point met
    certificate: np.ndarray | None = None


@np.errstate(all="ignore")
def polish(system: Scaled, x: np.ndarray, tol: float, out_of_time: Callable[[], bool]) -> Polished:
    """Active-set steps are quick when few constraints have to change sides, and interior steps
    when many do; the former then finish what the latter leave."""
    best = z = system.start(x)
    phases = [(newton_steps, 5), (interior_steps, 60), (newton_steps, 300)]
    if not system.least_squares.is_direct:
        phases = [(newton_steps, 20)]
    for steps, most in phases:
        y = None
        try:
            for z, y in islice(steps(system, z, tol), most):  # noqa: B020 (the next phase goes on)
                if system.violation(z) <= tol:
                    return Polished(system.unscaled(z))
                best = min(best, z, key=system.objective)
                if out_of_time():
                    return Polished(system.unscaled(best))
                if system.suggests_infeasibility(y) and (proof := system.proof(y)) is not None:
                    return Polished(_least_violation(system, best, tol), proof)
        except np.linalg.LinAlgError:
            z = best
        if y is not None and (proof := system.proof(y)) is not None:
            return Polished(_least_violation(system, best, tol), proof)
    return Polished(system.unscaled(best))


def _least_violation(system: Scaled, z: np.ndarray, tol: float) -> np.ndarray:
    """With the box made nearly rigid, the penalised minimiser is nearly the constrained one."""
    try:
        steps = islice(newton_steps(system, z, tol, box_weight=1e6), 30)
        z = min([z, *(point for point, _ in steps)], key=system.objective)
    except np.linalg.LinAlgError:
        pass
    return system.unscaled(z)
